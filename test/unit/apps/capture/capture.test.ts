import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { execa } from 'execa';
import { wholeBlocks } from '../../../../apps/capture/blocks.ts';
import capture from '../../../../apps/capture/main.ts';
import { Harness } from '../../../../apps/lib/harness.ts';
import { loadApplication } from '../../../../image/build/1-board/application.ts';
import { settingsFor } from '../../../../image/lab/app/settings.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { ethernet, icmp, ip, numbered, tcp, udp, words } from '../../../support/frames.ts';
import { seeded } from '../../../support/random.ts';
import { pcap, readAll, saved, tshark } from '../../../support/replay/captures.ts';

const application = loadApplication('capture');

async function start(settings, options = {}) {
  const { dataDirectory = temporaryDirectory() } = options;
  const harness = await Harness.start(capture, {
    ...options,
    dataDirectory,
    settings: settingsFor(application, settings),
  });
  const folder = join(dataDirectory, 'capture');
  const files = () => readdirSync(folder).map((name) => join(folder, name));
  const recorded = () =>
    files().flatMap((file) => readAll(readFileSync(file)).records.map(({ data }) => data));
  return Object.assign(harness, { dataDirectory, files, recorded });
}

test('frames cross unchanged, and tshark reads each with its port, time and length', async () => {
  const app = await start({ snapLength: 100 }, { startTime: 1_700_000_000_000 });
  const [query, reply] = [udp({ payload: 'abc' }), tcp({ payload: Buffer.alloc(1000), vlans: [7] })];
  app.inject('inside', query);
  app.advance(1234.567);
  app.inject('outside', reply);
  await app.stop();
  assert.deepEqual([app.take('outside'), app.take('inside'), app.held], [[query], [reply], 0]);
  const fields = ['frame.interface_name', 'frame.time_epoch', 'frame.len', 'frame.md5_hash', 'ip.proto'];
  assert.deepEqual(await tshark(app.files()[0], ...fields), [
    ['inside', '1700000000.000000000', '45', hash('md5', query), '17'],
    ['outside', '1700000001.234567000', '1058', hash('md5', reply.subarray(0, 100)), '6'],
  ]);
});

test('a mirror sends nothing', async () => {
  for (const [settings, ports] of [
    [{ mirror: true }, ['inside', 'outside']],
    [{}, ['span']],
  ]) {
    const app = await start(settings, { ports });
    app.inject(ports[0], udp());
    await app.stop();
    assert.deepEqual([ports.flatMap((role) => app.take(role)), app.held, app.recorded()], [[], 0, [udp()]]);
  }
});

test('the ring keeps the newest frames within its size, across restarts', async () => {
  const random = seeded(1);
  const dataDirectory = temporaryDirectory();
  const sent = [];
  for (const count of [500, 20]) {
    const app = await start({ fileSize: '20kB', files: 3 }, { dataDirectory });
    for (let frame = 0; frame < count; frame++) {
      sent.push(numbered(sent.length, random.between(60, 600)));
      app.inject('inside', sent.at(-1));
    }
    await app.stop();
    assert.equal(app.files().length, 3);
    for (const file of app.files()) assert(statSync(file).size <= 20_000);
    const recorded = app.recorded();
    assert(recorded.length > 60);
    assert.deepEqual(recorded, sent.slice(-recorded.length));
  }
});

test("the filter chooses what tshark's does, and what it leaves out still crosses", async () => {
  const arp = words(1, 0x0800, 0x0604, 1, 2, 0, 1, 0x0a00, 1, 0, 0, 0, 0x0a00, 9);
  const frames = [ethernet({ type: 0x0806, payload: arp }), numbered(1, 60)];
  for (const vlans of [[], [5], [6, 5], [7]]) {
    for (const pair of [
      { from: '10.0.0.1' },
      { to: '10.9.0.1' },
      {},
      { from: '2001:db8::1', to: 'fd00::1' },
    ]) {
      const options = { ...pair, vlans };
      frames.push(udp(options), tcp(options), tcp({ ...options, fromPort: 53 }), icmp(options));
      frames.push(ip({ ...options, protocol: 17, fragment: 10, payload: words(53, 53, 8, 0) }));
    }
  }
  const inner = (frame) => frame.subarray(14);
  const wrap = (type, ...parts) => ethernet({ type, payload: Buffer.concat(parts) });
  // With zeros here, Wireshark would guess that the control word is the start of an address.
  const otherMac = (frame) => Buffer.from(frame).fill(0xfe, 2, 3);
  const [label, lastLabel] = [words(6, 0x4040), words(6, 0x4140)];
  for (const frame of [udp({ from: '10.0.0.1' }), tcp(), icmp({ from: '2001:db8::1', to: 'fd00::1' })]) {
    const pppoe = [words(0x1100, 7, frame.length - 12, frame[12] === 8 ? 0x21 : 0x57), inner(frame)];
    frames.push(wrap(0x8864, ...pppoe), wrap(0x8100, words(5, 0x8864), ...pppoe));
    frames.push(
      wrap(0x8847, label, lastLabel, inner(frame)),
      wrap(0x8847, lastLabel, words(0, 0), otherMac(frame)),
    );
    frames.push(wrap(frame.length - 6, words(0xaaaa, 0x0300, 0), frame.subarray(12)));
  }
  for (const frame of [frames[0], tcp({ vlans: [5], fromPort: 53 })])
    frames.push(wrap(0x88e7, words(0, 9), frame));
  const fields = [
    'vlan.id',
    'ieee8021ad.id',
    'ip.addr',
    'ipv6.addr',
    'arp.src.proto_ipv4',
    'ip.proto',
    'ipv6.nxt',
  ];
  const rows = await tshark(saved(pcap(frames.map((data) => ({ data })))), ...fields, 'tcp.port', 'udp.port');
  const has = (pattern, ...cells) =>
    cells.some((cell) => cell.split(',').some((value) => pattern.test(value)));
  const cases = [
    [{ vlans: [6, 7] }, (row) => has(/^[67]$/, row[0], row[1])],
    [{ hosts: ['10.0.0.0/8', 'fd00::/8'] }, (row) => has(/^(10\.|fd00)/, row[2], row[3], row[4])],
    [{ protocols: ['icmp', 'arp'] }, (row) => row[4] !== '' || has(/^(1|58)$/, row[5], row[6])],
    [{ ports: [53] }, (row) => has(/^53$/, row[7], row[8])],
    [{ ports: [53], protocols: ['tcp'], vlans: [5] }, (row) => has(/^53$/, row[7]) && has(/^5$/, row[0])],
  ];
  for (const [filter, wanted] of cases) {
    const app = await start({ filter });
    for (const frame of frames) app.inject('inside', frame);
    await app.stop();
    const expected = frames.filter((_, place) => wanted(rows[place]));
    assert(expected.length > 0 && expected.length < frames.length);
    assert.deepEqual(app.recorded(), expected, JSON.stringify(filter));
    assert.deepEqual(app.take('outside'), frames);
  }
});

test('when files cannot be written, that is said once and counted, and frames still cross', async () => {
  const app = await start({ fileSize: '1kB' });
  mkdirSync(join(app.dataDirectory, 'capture', 'capture-00000001.pcapng'));
  for (let serial = 0; serial < 10; serial++) app.inject('inside', numbered(serial, 200));
  await app.stop();
  assert.deepEqual([app.take('outside').length, app.counters.capture_unwritten], [10, 10]);
  assert.equal(app.logged.filter((line) => line.includes('not stored')).length, 1);
});

test('the torn end of a file is left out of a download', async () => {
  const app = await start({});
  for (let serial = 0; serial < 3; serial++) app.inject('inside', numbered(serial, 61));
  await app.stop();
  const file = readFileSync(app.files()[0]);
  const random = seeded(2);
  for (let length = file.length - 3 * 96; length <= file.length; length++) {
    const split = random.below(length);
    const pieces = [
      file.subarray(0, split),
      file.subarray(split, length),
      Buffer.alloc(random.pick([0, 4096])),
    ];
    const { records, cutOff } = readAll(await buffer(wholeBlocks(pieces)));
    assert.equal(cutOff, false);
    // The zeros of a block that was never written can complete the last length field.
    assert(
      [length, length + 3].some(
        (end) => records.length === Math.min(3, 3 - Math.ceil((file.length - end) / 96)),
      ),
    );
  }
});

test('on a link, frames that the disk has no time for cross, and the file says how many it lacks', async () => {
  const live = (net, settings) => capture(Object.assign(net, { offline: false }), settings);
  const dataDirectory = temporaryDirectory();
  const settings = settingsFor(application, { fileSize: '10MB' });
  const app = await Harness.start(live, { settings, dataDirectory });
  const frame = numbered(1, 1500);
  for (let count = 0; count < 4000; count++) app.inject('outside', frame);
  await app.stop();
  const { capture_recorded: recorded, capture_missed: missed, inside_tx_packets: crossed } = app.counters;
  assert(missed > 0);
  assert.deepEqual([recorded + missed, crossed], [4000, 4000]);
  const file = join(dataDirectory, 'capture/capture-00000001.pcapng');
  const asFile = ['-X', 'read_format:MIME Files Format', '-T', 'fields'];
  const field = 'pcapng.options.option.data.interface.dropped';
  assert.equal((await execa('tshark', ['-r', file, ...asFile, '-e', field])).stdout, String(missed));
  assert.equal(readAll(readFileSync(file)).records.length, recorded);
});
