import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { execa } from 'execa';
import { fitsPort } from '../../../apps/lib/runtime/backend.ts';
import { words } from '../../support/frames.ts';
import { compileForHost } from '../../support/kmod/host.ts';
import { seeded } from '../../support/random.ts';

const MTU = 100;
const random = seeded(1);
const bytes = (count) => Buffer.from(Array.from({ length: count }, () => random.below(256)));
const times = (count, make) => Array.from({ length: count }, (_, place) => make(place));

let program;
before(async () => {
  program = await compileForHost('steer', ['frame']);
});

async function judge(frames, instances) {
  const input = frames.map((frame) => `${frame.toString('hex')}\n`).join('');
  const { stdout } = await execa(program, [String(instances), String(MTU)], { input, lines: true });
  return stdout.map((line) => JSON.parse(line));
}

const steer = async (frames, instances) => (await judge(frames, instances)).map(([instance]) => instance);

/** All but the addresses, the version and the length is random: protocol, ports and fragment offset too. */
function ip(from, to) {
  const payload = bytes(8 + random.below(40));
  if (from.length === 4)
    return Buffer.concat([words(0x4500, 20 + payload.length), bytes(8), from, to, payload]);
  return Buffer.concat([words(0x6000, 0, payload.length), bytes(2), from, to, payload]);
}

function encapsulations(packet) {
  const [type, ppp] = packet[0] >> 4 === 4 ? [0x0800, 0x21] : [0x86dd, 0x57];
  const headers = [
    [type],
    [0x8100, 7, type],
    [0x88a8, 8, 0x8100, 7, type],
    [0x8847, 1, 0x0140],
    [0x8100, 7, 0x8847, 1, 0x0040, 2, 0x0040, 3, 0x0140],
    [0x8864, 0x1100, 9, packet.length + 2, ppp],
  ];
  return headers.map((header) => Buffer.concat([bytes(12), words(...header), packet]));
}

test('all that passes between two hosts goes to one instance, however it is wrapped', async () => {
  const pairs = times(200, (place) => times(2, () => bytes(place % 2 ? 4 : 16)));
  const flows = pairs.map(([one, other]) => [ip(one, other), ip(other, one)].flatMap(encapsulations));
  const instances = await steer(flows.flat(), 16);
  for (const flow of flows) assert.equal(new Set(instances.splice(0, flow.length)).size, 1);
});

test('hosts with neighbouring addresses are spread evenly', async () => {
  const each = 600;
  for (const [size, instances] of [
    [4, 2],
    [4, 3],
    [16, 4],
  ]) {
    const [server, prefix] = [bytes(size), bytes(size - 2)];
    const frames = times(
      each * instances,
      (host) => encapsulations(ip(Buffer.concat([prefix, words(host)]), server))[0],
    );
    const shares = Object.values(Object.groupBy(await steer(frames, instances), (instance) => instance));
    assert.equal(shares.length, instances);
    for (const { length } of shares) assert(Math.abs(length - each) < each / 5, `a share of ${length}`);
  }
});

test('a pseudowire whose payload begins like IP keeps to one instance', async () => {
  const header = Buffer.concat([bytes(12), words(0x8847, 1, 0x0140, 0x4500, 0x1234, 0x5678)]);
  const frames = times(50, () => Buffer.concat([header, bytes(70)]));
  assert.equal(new Set(await steer(frames, 16)).size, 1);
});

test('no frame is read past its end, and the module and the runtime agree on which fit', async () => {
  const whole = [4, 16].flatMap((size) => encapsulations(ip(bytes(size), bytes(size))));
  whole.push(
    Buffer.concat([bytes(12), words(...Array(80).fill(0x8100))]),
    Buffer.concat([bytes(12), words(0x8848)]),
  );
  const frames = whole.flatMap((frame) => times(140, (more) => Buffer.concat([frame], 14 + more)));
  const verdicts = await judge(frames, 5);
  for (const [place, frame] of frames.entries()) {
    const fits = fitsPort({ length: frame.length, u16: (at) => frame.readUInt16BE(at) }, MTU);
    assert.equal(verdicts[place][1], Number(fits));
    assert(verdicts[place][0] < 5);
  }
  const longest = (some) =>
    Math.max(
      ...frames.filter((frame, place) => verdicts[place][1] && some(frame)).map(({ length }) => length),
    );
  assert.equal(
    longest((frame) => frame.readUInt16BE(12) === 0x0800),
    MTU + 22,
  );
  assert.equal(
    longest((frame) => frame.readUInt16BE(12) === 0x8847),
    MTU + 46,
  );
});
