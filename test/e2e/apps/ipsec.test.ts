import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { execa } from 'execa';
import { skipSecondBase } from '../../support/boards.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { icmp } from '../../support/frames.ts';
import { skipWithoutRoot } from '../../support/namespace.ts';
import { pingKernel } from '../../support/routing/kernel.ts';
import { start } from '../../support/routing/rig.ts';
import { SETTINGS, TUNNELS } from '../../support/routing/tunnels.ts';

const TSHARK_HASHES = {
  sha1: 'HMAC-SHA-1-96 [RFC2404]',
  sha256: 'HMAC-SHA-256-128 [RFC4868]',
  sha384: 'HMAC-SHA-384-192 [RFC4868]',
  sha512: 'HMAC-SHA-512-256 [RFC4868]',
};

function tsharkKeys({ tunnel: { peer, spi, cipher }, keys: { outbound } }) {
  const hash = TSHARK_HASHES[cipher.split('-').at(-1)];
  const row = [
    ...[peer.includes(':') ? 'IPv6' : 'IPv4', '*', '*', `0x${spi.outbound.toString(16).padStart(8, '0')}`],
    ...[hash ? 'AES-CBC [RFC3602]' : 'AES-GCM with 16 octet ICV [RFC4106]', `0x${outbound.encryption}`],
    ...[hash ?? 'NULL', hash ? `0x${outbound.authentication}` : ''],
  ];
  return `uat:esp_sa:${row.map((field) => `"${field}"`).join()}`;
}

test('tshark decrypts and authenticates every cipher and mode', async () => {
  const folder = temporaryDirectory();
  const neighbours = Object.fromEntries(TUNNELS.map(({ tunnel }) => [tunnel.peer, '02:00:00:00:02:02']));
  const rig = await start('ipsec', { ...SETTINGS, neighbours, routes: [] }, { dataDirectory: folder });
  const payloads = Array.from({ length: 16 }, (_, extra) => Buffer.alloc(20 + extra, 0x70 + extra));
  const pings = TUNNELS.flatMap(({ near, far }) =>
    payloads.map((payload) => icmp({ from: near, to: far, payload })),
  );
  const dump = rig
    .send('inside', ...pings)
    .map(({ frame }) => `000000 ${frame.toString('hex').replace(/../g, '$& ')}\n`);
  const capture = join(folder, 'esp.pcap');
  await execa('text2pcap', ['-', capture], { input: dump.join('') });

  const options = [
    'esp.enable_encryption_decode:TRUE',
    'esp.enable_authentication_check:TRUE',
    ...TUNNELS.map(tsharkKeys),
  ];
  const sound = 'esp.icv_good == 1 && (icmp.checksum.status == 1 || icmpv6.checksum.status == 1)';
  const args = [
    '-nr',
    capture,
    ...options.flatMap((option) => ['-o', option]),
    '-Y',
    sound,
    '-Tfields',
    '-e',
    'data.data',
  ];
  const { stdout } = await execa('tshark', args);
  assert.deepEqual(
    stdout.split('\n'),
    TUNNELS.flatMap(() => payloads.map((payload) => payload.toString('hex'))),
  );
});

for (const board of ['qemu-freebsd', 'qemu-linux']) {
  const skip = skipWithoutRoot() || skipSecondBase(board);
  test(`the kernel of ${board} is a peer for every cipher and mode`, { skip }, () => pingKernel(board));
}
