import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { gzipSync, zstdCompressSync } from 'node:zlib';
import { nettap, temporaryDirectory } from '../../../../support/cli.ts';
import { numbered, udp, words } from '../../../../support/frames.ts';
import { blocks, pcap, readAll, START, saved, tshark } from '../../../../support/replay/captures.ts';

const WITNESS = join(import.meta.dirname, '../../../../support/replay/witness.ts');
const at = (offset, serial = 0) => ({ data: numbered(serial, 60), seconds: START + offset });
const frames = (count) => Array.from({ length: count }, (_, serial) => at(serial, serial));

async function witness(bytes, ...args) {
  const result = await nettap(['replay', WITNESS, saved(bytes), ...args]);
  return { ...result, seen: result.stdout.split('\n').flatMap((line) => (line ? JSON.parse(line) : [])) };
}

test('what the bridge sends is, to tshark, what it received', async () => {
  const records = [
    { data: numbered(1, 61), nanoseconds: 999_999_999 },
    { data: numbered(2, 96), wireLength: 1514, seconds: START + 1, nanoseconds: 1 },
    { data: numbered(3, 65_000), seconds: START + 5, nanoseconds: 294_967_296 },
  ];
  const capture = saved(pcap(records, { nano: true, big: true }));
  const [all, old, none] = ['a.pcapng', 'b.pcap', 'c.pcap'].map((name) => join(dirname(capture), name));
  const args = ['replay', 'bridge', capture, '--write', all, '-w', `outside=${old}`, '-w', `inside=${none}`];
  const { exitCode, stdout, stderr } = await nettap(args);
  assert.deepEqual([exitCode, stdout], [0, '']);
  assert.match(
    stderr,
    /Replayed 3 frames over 4.294968 s from 2023-11-14T22:13:20.999Z.*outside_tx_packets +3/s,
  );

  const fields = ['frame.time_epoch', 'frame.len', 'frame.md5_hash'];
  const expected = await tshark(capture, ...fields);
  assert.deepEqual(await tshark(old, ...fields), expected);
  assert.deepEqual(
    await tshark(all, ...fields, 'frame.interface_name'),
    expected.map((row) => [...row, 'outside']),
  );
  assert.deepEqual(readAll(readFileSync(none)).records, []);
});

test('every link type arrives as Ethernet', async () => {
  const [four, six] = [udp(), udp({ from: '2001:db8::1', to: '2001:db8::2' })];
  const sender = four.subarray(6, 12);
  const after = (frame, ...header) => Buffer.concat([...header, frame.subarray(14)]);
  const cases = [
    { link: 101, frame: four, data: after(four) },
    { link: 101, frame: six, data: after(six) },
    { link: 229, frame: six, data: after(six) },
    { link: 0, frame: six, data: after(six, Buffer.of(30, 0, 0, 0)) },
    { link: 113, frame: four, data: after(four, words(0, 1, 6), sender, words(0, 0x0800)) },
    { link: 276, frame: six, data: after(six, words(0x86dd, 0, 0, 1, 1, 6), sender, words(0)) },
    { link: 127, data: four },
    { link: 113, data: Buffer.alloc(9) },
  ];
  const make = blocks();
  const packets = cases.map(({ data }, place) =>
    make.packet({ data, interface: place, wireLength: data.length + 9 }),
  );
  const file = Buffer.concat([make.section(), ...cases.map(make.interface), ...packets]);
  const { seen, stderr } = await witness(file, '--from', 'inside', '--mac', 'inside=02:00:00:00:00:02');
  assert.deepEqual(
    seen.map(({ hex, wireLength }) => [hex, wireLength]),
    cases.slice(0, 6).map(({ frame, link }) => {
      const hex = frame.toString('hex');
      return [
        link === 113 || link === 276 ? hex : hex.replace('020000000001', '026e7400ff01'),
        frame.length + 9,
      ];
    }),
  );
  assert.match(
    stderr,
    /Passed over 1 frame of link type 127.*Passed over 1 frame with no whole link header/s,
  );
});

test('frames arrive by interface, or by sender', async () => {
  const make = blocks();
  const senders = [{}, {}, {}, { from: '10.1.2.3', vlans: [5] }, { fromMac: '02:00:00:00:00:77' }];
  const file = Buffer.concat([
    make.section(),
    ...['outside', 'eth5', 'eth6'].map((name) => make.interface({ name })),
    ...senders.map((sender, place) => make.packet({ data: udp(sender), interface: place % 3 })),
  ]);
  const ports = async (...args) => (await witness(file, ...args)).seen.map(({ port }) => port).join(' ');
  assert.equal(await ports(), 'outside outside inside outside outside');
  assert.equal(await ports('--from', '10.0.0.0/8=inside'), 'outside outside outside inside outside');
  const rules = ['0=a', 'eth5=b', 'c', '02:00:00:00:00:77=a'].flatMap((rule) => ['--from', rule]);
  assert.equal(await ports('--ports', 'a,b,c', ...rules), 'a b c a a');
});

test("timers run on the capture's clock, which never steps back, and queues drain at the end", async () => {
  const output = join(temporaryDirectory(), 'sent.pcapng');
  const file = pcap([at(0), at(3600), at(10), at(3601)]);
  const { seen, stderr } = await witness(file, '--set', 'delay=1500', '--set', 'tick=1000', '-w', output);
  assert.deepEqual(seen.pop(), { ticks: 3602 });
  assert.deepEqual(
    seen.map(({ now, wall }) => [Math.floor(now / 1e6), wall / 1000 - START]),
    [0, 3600, 3600, 3601].map((seconds) => [seconds, seconds]),
  );
  assert.deepEqual(
    readAll(readFileSync(output)).records.map(({ seconds, nanoseconds }) => [
      seconds - START,
      nanoseconds >= 5e8,
    ]),
    [1, 3601, 3601, 3602].map((seconds) => [seconds, true]),
  );
  assert.match(stderr, /The clock stood still for 1 frame/);
});

test('a gap of decades is leapt over, and --linger runs the clock on', async () => {
  const { seen } = await witness(pcap([at(-START), at(0)]), '--set', 'tick=1', '--linger', '2s');
  assert.equal(seen[1].wall, START * 1000);
  assert.equal(seen[2].ticks, 1_000_000 + 1 + 2000);
});

test('packed files and standard input are read, and --json ends with a summary', async () => {
  const file = pcap(frames(30_000));
  for (const input of [gzipSync(file), zstdCompressSync(file)]) {
    const { replay } = JSON.parse((await nettap(['replay', 'bridge', '-', '--json'], { input })).stdout);
    assert.deepEqual(
      [replay.frames, replay.counters.outside_tx_packets, replay.warnings],
      [30_000, 30_000, []],
    );
  }
});

test('a cut-off file is played up to the cut, and a damaged one up to the damage', async () => {
  const file = pcap(frames(3));
  const cut = await witness(file.subarray(0, -1));
  assert.deepEqual([cut.exitCode, cut.seen.length], [0, 2]);
  assert.match(cut.stderr, /is cut off within its last record/);

  const damaged = await witness(file.fill(0xff, 24 + 76));
  assert.deepEqual([damaged.exitCode, damaged.seen.length], [2, 1]);
  assert.match(damaged.stderr, /is damaged at byte 100/);
});

test('bad input is refused, and no file is lost', async () => {
  const capture = saved(pcap(frames(1)));
  const precious = saved('precious');
  const refusals = [
    [['/no/such.pcap'], /Cannot read \/no\/such.pcap: there is no such file/],
    [[dirname(capture)], /it is a folder/],
    [[saved('some text'), '-w', precious], /neither pcap nor pcapng/],
    [[saved(pcap(frames(1), { link: 105 }))], /only frames of link type 105/],
    [[saved(gzipSync('some text').fill(0xff, 10, 14))], /cannot be unpacked/],
    [[capture, '-w', capture], /would write over/],
    [[capture, '--from', 'left'], /"left", and the ports are inside, outside/],
    [[capture, '--set', 'speed=1'], /The settings of bridge are not valid/],
  ];
  for (const [args, message] of refusals) {
    const { exitCode, stderr } = await nettap(['replay', 'bridge', ...args]);
    assert.match(stderr, message);
    assert.equal(exitCode, 2);
  }
  assert.equal(readFileSync(precious, 'utf8'), 'precious');
  assert.equal(readdirSync(dirname(precious)).length, 1);
});

test("an application's failure names its line", async () => {
  const thrown = await witness(pcap(frames(1)), '--set', 'fail=throw');
  assert.match(thrown.stderr, /witness failed: Error: out of cheese\n.*replay\/witness.ts:14:/);
  const stuck = await witness(pcap(frames(1)), '--set', 'fail=never');
  assert.match(stuck.stderr, /set-up never finishes/);
  assert.deepEqual([thrown.exitCode, stuck.exitCode], [1, 1]);
});

test('Ctrl-C ends a capture on standard input, and the application still finishes', async () => {
  const child = nettap(['replay', WITNESS, '-', '--set', 'tick=900']);
  child.stdin.write(pcap(frames(3)));
  await once(child.stdout, 'data');
  process.kill(child.pid, 'SIGINT');
  const { exitCode, stdout } = await child;
  assert.deepEqual([exitCode, stdout.split('\n').at(-1)], [0, '{"ticks":2}']);
});
