// `nettap replay netcounter`, against tshark's reading of the same capture.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { nettap } from '../../../support/cli.ts';
import { accounting, framed, ip, onLink, RADIUS_SECRET, tcp } from '../../../support/netcounter/frames.ts';
import { SERVER, SERVER6, totals } from '../../../support/netcounter/rig.ts';
import { jsonLines, sum } from '../../../support/netmediator/mediator.ts';
import { seeded } from '../../../support/random.ts';
import { pcap, START, saved, tshark } from '../../../support/replay/captures.ts';

const USERS = { '192.0.2.1': 'ann', '2001:db8:1::1': 'ann', '192.0.2.2': 'bob', '192.0.2.3': null };
const SNAP_LENGTH = 128;

function randomFrame(random) {
  const user = random.pick(Object.keys(USERS));
  const ends = [
    [user, 40_000],
    [user.includes(':') ? SERVER6 : SERVER, 443],
  ];
  const [[from, fromPort], [to, toPort]] = random.below(2) ? ends : ends.reverse();
  // A capture on a host with offloads has segments far above the MTU.
  const segment = tcp(fromPort, toPort, Buffer.alloc(random.pick([0, 1, 1400, 60_000])));
  const datagram = ip(from, to, 6, segment, { extensions: random.pick([[], [0, 60]]) });
  return framed(datagram, { tags: random.pick([[], [0x8100], [0x88a8, 0x8100]]), pppoe: !random.below(3) });
}

async function replay(capture, ...options) {
  const { stdout, stderr } = await nettap(['replay', 'netcounter', capture, ...options], { reject: true });
  return { records: jsonLines(stdout), stderr };
}

test('a capture with a short snap length gives tshark’s totals, with and without settings', async () => {
  const random = seeded(4);
  const frames = [
    onLink(
      accounting({ status: 'start', user: 'ann', id: '1', address: '192.0.2.1', prefix: '2001:db8:1::/64' }),
    ),
    ...Array.from({ length: 500 }, () => randomFrame(random)),
  ];
  const cut = (data, index) => ({
    data: data.subarray(0, SNAP_LENGTH),
    wireLength: data.length,
    seconds: START + index,
  });
  const capture = saved(pcap(frames.map(cut)));
  const settings = { radius: { secret: RADIUS_SECRET }, users: { '192.0.2.2': 'bob' } };
  const [bare, known, rows] = await Promise.all([
    replay(capture),
    replay(capture, '--settings', JSON.stringify(settings)),
    tshark(capture, 'ip.addr', 'ipv6.addr', 'ip.len', 'ipv6.plen'),
  ]);
  const packets = rows.map(([four, six, length, payload]) => {
    const [from, to] = (four || six).split(',');
    const user = USERS[from] ?? USERS[to] ?? null;
    const direction = user && (USERS[from] ? 'up' : 'down');
    return { user, direction: direction ?? 'unknown', bytes: four ? Number(length) : Number(payload) + 40 };
  });

  assert.deepEqual([sum(bare.records), sum(bare.records, 'packets')], [sum(packets), frames.length]);
  assert.ok(bare.records.every(({ user, flows }) => user === null && flows > 0));
  assert.match(bare.stderr, /check radius.secret/);
  assert.deepEqual(
    totals(known.records, ['user', 'direction']),
    totals(packets.slice(1), ['user', 'direction']),
  );
});
