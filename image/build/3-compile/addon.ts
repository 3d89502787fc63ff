import { readdirSync } from 'node:fs';
import { ownPath } from '../../core/paths.ts';
import type { Blob } from '../support/cache/cache.ts';
import { compileC } from './c.ts';

const FOLDER = 'apps/lib/addon';

/** The Node-API addon, which serves both bases and the build host. */
export function buildAddon(): Promise<Blob> {
  const sources = readdirSync(ownPath(FOLDER))
    .filter((name) => name.endsWith('.c'))
    .sort()
    .map((name) => `${FOLDER}/${name}`);
  return compileC({ name: 'nettap.node', target: 'linux', kind: 'addon', sources, includes: ['kmod'] });
}
