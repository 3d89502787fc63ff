// One size of the scale benchmark, in a process of its own: a live counter, fed from memory.
import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { PacketBuffer, packetMemory } from '../../../apps/lib/runtime/packet.ts';
import netcounter from '../../../apps/netcounter/main.ts';
import { startOf, Traffic } from './traffic.ts';

const [users, flows, settings, dataDirectory] = JSON.parse(process.argv[2]);
const PACKETS = 4_000_000;
const BATCH = 256;

const ports = ['inside', 'outside'].map((role, index) => ({ role, index, send: () => true }));
const quiet = { log() {}, after() {}, every() {}, counter: () => ({ value: 0 }) };
const net = {
  ...quiet,
  ports,
  dataDirectory,
  unit: 'bench',
  instance: 0,
  instances: 1,
  now: 0.5,
  wallClock: () => 0,
};
const packet = new PacketBuffer(packetMemory(new ArrayBuffer(2048)), 0, 0, 2048);
const hold = (frame) => packet.hold(0, frame.copy(packet.bytes));
const peakMemory = () => 1024 * /VmHWM:\s+(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1];

const bare = peakMemory();
const app = await netcounter(net, settings);
for (let user = 0; user < users; user++) {
  app.receive(hold(startOf(user)), ports[0]);
  if (user % 100 === 0) await setImmediate();
}

const traffic = new Traffic(users, flows);
hold(traffic.frame);

/** Nanoseconds a packet. */
function feed(receive, first, count) {
  const began = performance.now();
  for (let index = first; index < first + count; index++) {
    if (index % BATCH === 0) net.now += 100;
    receive(packet, ports[traffic.write(packet.view, 0, traffic.flowOf(index)) ? 0 : 1]);
  }
  return ((performance.now() - began) * 1e6) / count;
}

const best = (receive) => Math.min(...[0, 1, 2, 3].map(() => feed(receive, flows, PACKETS / 4)));
feed(app.receive, 0, flows);
const cost = best(app.receive) - best(() => {});

// The period ends under traffic. A turn of the loop is one batch of packets and whatever else is due.
const batches = () => globSync(join(dataDirectory, '*/*.batch')).sort();
while (batches().length === 0) await setImmediate();
await setTimeout(100);
const before = batches().length;
const began = performance.now();
let longestTurn = 0;
net.now += 300e6;
for (let turn = 0; turn % 50 !== 0 || batches().length === before; turn++) {
  const turnBegan = performance.now();
  feed(app.receive, turn * BATCH, BATCH);
  await setImmediate();
  longestTurn = Math.max(longestTurn, performance.now() - turnBegan);
}
const closing = performance.now() - began;
feed(app.receive, 0, flows);
const memory = peakMemory() - bare;
const batch = readFileSync(batches()[before]);
const { records } = JSON.parse(gunzipSync(batch).toString('utf8', 0, 4096).split('\n')[0]);
console.log(JSON.stringify({ cost, memory, closing, longestTurn, records, batchBytes: batch.length }));
