// Build time beside mksquashfs and genimage, peak memory, and growth with the overlay.

import { appendFileSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { PACKINGS } from '../../../image/build/support/filesystem/compress.ts';
import { cachePath } from '../../../image/core/paths.ts';
import { table } from '../../../image/core/text.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { seeded } from '../../support/random.ts';
import { median } from '../support.ts';
import { peakMemory } from './memory.ts';
import { preparePeer } from './peer.ts';

const BLOCK = PACKINGS.tight.block;
const USUAL_OVERLAY = { files: 200, size: 10_000 };
const cwd = temporaryDirectory();
const cache = join(cwd, 'cache');
const app = join(cwd, 'app.ts');

function setBoard(fields) {
  writeFileSync(
    join(cwd, 'bench.json'),
    JSON.stringify({ extends: 'qemu-linux', app: { name: './app.ts' }, ...fields }),
  );
}

const build = (env = { NETTAP_CACHE: cache }) => nettap(['build', 'bench.json'], { cwd, env, reject: true });
const changeApp = () => appendFileSync(app, `console.log(${readFileSync(app).length});\n`);

function emptyCache() {
  for (const part of ['steps', 'receipts', 'code'])
    rmSync(join(cache, part), { recursive: true, force: true });
}

/** Leaves what the peer is given: the files, unpacked and compiled. */
function forgetImages() {
  const images = readdirSync(join(cache, 'steps')).filter((name) =>
    /^(blocks|system|block-index)-/.test(name),
  );
  for (const part of ['receipts', ...images.map((name) => `steps/${name}`)])
    rmSync(join(cache, part), { recursive: true, force: true });
}

/** The median time of `work` in seconds. `before` is not timed. */
async function seconds(runs, work, before = () => {}) {
  const times = [];
  for (let run = 0; run < runs; run++) {
    before();
    const started = performance.now();
    await work();
    times.push((performance.now() - started) / 1000);
  }
  return median(times);
}

function writeOverlay(files) {
  const random = seeded(files);
  mkdirSync(join(cwd, `overlay-${files}`));
  for (let index = 0; index < files; index++) {
    writeFileSync(
      join(cwd, `overlay-${files}`, `file-${index}`),
      random.bytes(USUAL_OVERLAY.size / 2).toString('hex'),
    );
  }
  setBoard({ flash: { size: '512MB' }, overlays: [`overlay-${files}`] });
}

writeFileSync(
  app,
  'export default (net) => ({ receive: (packet, from) => net.ports[1 - from.index].send(packet) });\n',
);
setBoard({});
await build({});
cpSync(cachePath('downloads'), join(cache, 'downloads'), { recursive: true });

const peer = await preparePeer(join(cwd, 'out/bench'));
const peers = [await peer.match(BLOCK)];
const coldMemory = await peakMemory(build());
const times = [
  ['cold, inputs downloaded', await seconds(1, build, emptyCache), 1],
  ["cold, from the peer's files", await seconds(1, build, forgetImages), 1],
  ['application changed', await seconds(5, build, changeApp), 10],
  ['nothing changed', await seconds(5, build), 30],
];
changeApp();
const smallCard = await peakMemory(build());
setBoard({ flash: { size: '32GB' } });
const largeCard = await peakMemory(build());
const usual = await seconds(1, build, () => writeOverlay(USUAL_OVERLAY.files));
const tenfold = await seconds(1, build, () => writeOverlay(10 * USUAL_OVERLAY.files));

const blocks = ({ block }) => `${block / 1024} KiB blocks`;
console.log(`Our root, in ${blocks({ block: BLOCK })}: ${formatSize(peer.ourSize)}`);
for (const run of peers) {
  const result = `${formatSize(run.size)} in ${run.seconds.toFixed(2)} s`;
  console.log(`mksquashfs and genimage, ${blocks(run)}, zstd level ${run.level}: ${result}`);
}
const rows = times.map(([name, time, target]) => [
  name,
  time.toFixed(2),
  ...peers.map((run) => (run.seconds / time).toFixed(2)),
  String(target),
]);
const heads = peers.map((run) => `TIMES FASTER, ${blocks(run)}`);
console.log(`\n${table([['BUILD', 'SECONDS', ...heads, 'TARGET'], ...rows])}`);
console.log(`\nPeak memory, cold: ${formatSize(coldMemory)} (target: under 512 MB)`);
console.log(
  `Peak memory, writing a card of 128 MB: ${formatSize(smallCard)}; of 32 GB: ${formatSize(largeCard)}`,
);
console.log(
  `Overlay of 2 MB: ${usual.toFixed(2)} s; of 20 MB: ${tenfold.toFixed(2)} s; ${(tenfold / usual).toFixed(1)} times (target: 10 at most)`,
);
