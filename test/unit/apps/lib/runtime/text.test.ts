import assert from 'node:assert/strict';
import { BlockList } from 'node:net';
import { test } from 'node:test';
import * as lib from '../../../../../apps/lib/index.ts';
import { seeded } from '../../../../support/random.ts';

test('IPv6 addresses are written as the URL standard writes them, and read back', () => {
  const random = seeded(1);
  for (let round = 0; round < 2000; round++) {
    const groups = Array.from({ length: 8 }, () =>
      random.pick([0, 0, 1, random.below(2 ** 16)]).toString(16),
    );
    const address = lib.parseIp(groups.join(':').toUpperCase());
    assert.equal(`[${lib.formatIp(address)}]`, new URL(`http://[${groups.join(':')}]`).hostname);
    assert.deepEqual(lib.parseIp(lib.formatIp(address)), address);
  }
  assert.equal(lib.formatIp(lib.parseIp('::ffff:192.0.2.1')), '::ffff:c000:201');
});

test("an address is in a network when Node's BlockList says so", () => {
  const random = seeded(2);
  for (let round = 0; round < 1000; round++) {
    const [size, family] = random.pick([
      [4, 'ipv4'],
      [16, 'ipv6'],
    ]);
    const [address, length] = [random.bytes(size), random.between(0, 8 * size)];
    const list = new BlockList();
    list.addSubnet(lib.formatIp(address), length, family);
    const network = lib.parseCidr(`${lib.formatIp(address)}/${length}`);
    address[random.below(size)] ^= 1 << random.below(8);
    assert.equal(lib.inNetwork(network, address), list.check(lib.formatIp(address), family));
  }
});

test('quantities are read as people write them', () => {
  assert.deepEqual(['2 GB', '1.5KiB', '7b'].map(lib.parseSize), [2e9, 1536, 7]);
  assert.deepEqual(['500ms', '1.5 s', '5M', '1d'].map(lib.parseDuration), [500, 1500, 300_000, 86_400_000]);
  assert.deepEqual(['512kbit', '10 Mbit/s', '1Gbps'].map(lib.parseRate), [512e3, 1e7, 1e9]);
});

test('what is no address or quantity is refused by name', () => {
  const refusals = [
    [lib.parseMac, '', '02:00:00:00:00', '02:00:00:00:00:0g'],
    [lib.parseCidr, '10.0.0/8', '010.0.0.1', '10.0.0.0/33', '10.0.0.0/', '::/129', 'fe80::1%eth0', '1::2::3'],
    [lib.parseSize, '2', '-1GB', '1,5GB', '1 constructor'],
    [lib.parseDuration, '', '5 months'],
    [lib.parseRate, '10MB/s'],
  ];
  for (const [parse, ...texts] of refusals) {
    for (const text of texts) assert.throws(() => parse(text), /^RangeError: ".*" is not an? /, text);
  }
});
