// `npm run bench -- NAME [ARGS]` runs test/bench/NAME/main.ts, and `npm run campaign` likewise.
import { basename, dirname, join } from 'node:path';
import { $, glob } from 'zx';
import { warnOfMissingPackages } from './drivers/packages.ts';

const [kind, name, ...args] = process.argv.slice(2);
const folder = join(import.meta.dirname, kind);
const names = (await glob('*/main.ts', { cwd: folder })).map((main) => basename(dirname(main))).sort();
if (!names.includes(name)) {
  console.error(`Usage: npm run ${kind} -- ${names.join('|')}`);
  process.exit(2);
}
await warnOfMissingPackages();
const running = $({ stdio: 'inherit', nothrow: true })`exec node ${join(folder, name, 'main.ts')} ${args}`;
// The terminal sends Ctrl-C to the child as well, which may have machines to stop.
process.on('SIGINT', () => {}).on('SIGTERM', () => running.child.kill());
process.exitCode = (await running).exitCode ?? 1;
