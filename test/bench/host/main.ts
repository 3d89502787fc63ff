// npm run bench -- host: curl fetches 100 MB from `host`, and from Node on the kernel's TCP, over one path.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import { table } from '../../../image/core/text.ts';
import { clientAndBridge, HOST, HOST_ADDRESSES, runHost } from '../../support/transport/rigs.ts';
import { eventually } from '../../support/wait.ts';
import { median } from '../support.ts';

const SIZE = 100_000_000;
const ROUNDS = 3;

async function runPeer({ outside }) {
  await outside.configure('eth0', ...HOST_ADDRESSES);
  // The same algorithm as the library's, and one that every kernel has.
  await outside.run('sysctl', ['net.ipv4.tcp_congestion_control=reno']);
  outside.start(process.execPath, [join(import.meta.dirname, 'peer.ts')]);
  await eventually(async () => assert(await outside.listens(80)));
}

/** The median, in Mbit/s. */
async function measure(lossy, runServer) {
  using lab = await clientAndBridge(lossy);
  await runServer(lab);
  const args = ['-sSf', '--noproxy', '*', '-o', '/dev/null', '-w', '%{speed_download}'];
  const rates = [];
  for (let round = 0; round < ROUNDS; round++) {
    const { stdout } = await lab.inside.run('curl', [...args, `http://${HOST.four}/bytes/${SIZE}`]);
    rates.push((8 * Number(stdout)) / 1e6);
  }
  return median(rates);
}

const rows = [['path', 'host, Mbit/s', 'kernel, Mbit/s', 'ratio']];
for (const lossy of [false, true]) {
  const [ours, theirs] = [await measure(lossy, runHost), await measure(lossy, runPeer)];
  const path = lossy ? '2% lost, 2% late' : 'clean';
  rows.push([path, ours.toFixed(0), theirs.toFixed(0), (ours / theirs).toFixed(2)]);
}
console.log(table(rows));
