// What nginx sends for an update of a newly flashed card, beside the whole bundle, and the agent's memory.
// npm run bench -- update [BOARD]
import { randomBytes } from 'node:crypto';
import { rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { formatSize } from '../../../apps/lib/config/format-size.ts';
import { table } from '../../../image/core/text.ts';
import { openBundle } from '../../../image/fleet/update/bundle.ts';
import { publish } from '../../../image/fleet/update/publish.ts';
import { copyImage } from '../../../image/lab/run/card.ts';
import { buildImage } from '../../support/boards.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { startNginx } from '../../support/nginx.ts';
import { makeKey, packBundle, unpackBundle } from '../../support/updates.ts';

const [board = 'qemu-freebsd'] = process.argv.slice(2);
const key = makeKey();
using nginx = await startNginx();
const update = { keys: [key.text], channel: `http://127.0.0.1:${nginx.port}` };
const build = (version, fields) =>
  buildImage({ extends: board, update, ...fields }, { version, keyFile: key.file });
const rows = [['Change', 'Sent', 'Bundle', 'Share', 'Added memory']];

async function measure(change, { disk }, bundle) {
  const card = join(temporaryDirectory(), 'card.img');
  await copyImage(disk, card);
  rmSync(join(nginx.root, board), { recursive: true, force: true });
  await publish(nginx.root, [openBundle(bundle)], [key.key]);
  const earlier = nginx.requests().length;
  const { stdout } = await execa(process.execPath, [join(import.meta.dirname, 'poll.ts'), card]);
  const sent = nginx
    .requests()
    .slice(earlier)
    .reduce((sum, { bytes }) => sum + bytes, 0);
  const { size } = statSync(bundle);
  const share = `${((100 * sent) / size).toFixed(2)}%`;
  rows.push([change, formatSize(sent), formatSize(size), share, formatSize(Number(stdout))]);
  rmSync(card);
}

const base = await build('1', {});
const netcounter = { name: 'netcounter' };
await measure(
  'Another application: netcounter for bridge',
  base,
  (await build('2', { app: netcounter })).update,
);

const overlay = temporaryDirectory();
writeFileSync(join(overlay, 'motd'), 'One more file in the root.\n');
await measure('A file added to the root', base, (await build('2', { overlays: [overlay] })).update);

const large = await build('1', { flash: { size: '2GB' } });
const { appliance } = await unpackBundle(large.update);
for (const megabytes of [50, 200]) {
  const system = randomBytes(megabytes * 1024 * 1024);
  const bundle = packBundle({ system, appliance: { ...appliance, version: '2' }, keys: [key.key] });
  await measure(`Every block of ${megabytes} MiB`, large, bundle);
}
console.log(table(rows));
