import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { App } from '../../../apps/lib/api.ts';
import type { Application } from '../../build/1-board/application.ts';
import { bundleApplication } from '../../build/3-compile/bundle.ts';
import { BadInput } from '../../core/errors.ts';
import { scratchFolder } from '../../core/scratch.ts';

/** Loads an application into this process by way of the bundler, so that what runs here also builds. */
export async function importApplication({ entry }: Application): Promise<App<unknown>> {
  const { code } = await bundleApplication(entry, { forHost: true, asModule: true });
  using folder = scratchFolder('app');
  const file = join(folder.path, 'app.cjs');
  writeFileSync(file, code);
  process.setSourceMapsEnabled(true);
  const app = createRequire(file)(file).default;
  if (typeof app === 'function') return app;
  throw new BadInput(`${entry} exports no application. An application is \`export default defineApp(...)\`.`);
}
