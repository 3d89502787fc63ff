import { readdirSync } from 'node:fs';
import { compileC } from '../../../../image/build/3-compile/c.ts';
import { ownPath } from '../../../../image/core/paths.ts';

const FOLDERS = ['apps/lib/addon', 'test/bench/packets/host'];

/** The path of the addon's Linux part with this folder's C added to it. */
export async function buildBenchAddon() {
  const sources = FOLDERS.flatMap((folder) =>
    readdirSync(ownPath(folder)).flatMap((name) =>
      /^(?!freebsd).*\.c$/.test(name) ? `${folder}/${name}` : [],
    ),
  );
  const program = { name: 'bench.node', target: 'linux', kind: 'addon', sources, includes: [FOLDERS[0]] };
  return (await compileC(program)).path;
}
