/** Frames must cross as in a bridge, one user must be held to a rate, and another to a quota. */
import { IPV4_HEADER, parseIp, UDP_HEADER } from '../../../../apps/lib/index.ts';
import { Tcp } from '../../../../apps/lib/tcp/index.ts';
import { Failure } from '../../../core/errors.ts';
import { defineCheck } from '../check.ts';
import type { Machine } from '../machine.ts';
import { PeerHost } from '../peer-host.ts';
import bridge from './bridge.ts';

/** From the range for tests of network devices (RFC 2544). */
const [LIMITED, PREPAID, SERVER] = ['198.19.255.11', '198.19.255.12', '198.19.255.20'];
const PORT = 9;
const KBIT = 400;
const DOWNLOAD = 150_000;
const DATAGRAM = 1000;
const PAID_DATAGRAMS = 10;
const LIMIT_MS = 120_000;

/** A peer host wants a gateway. Nobody has this one's address, and nothing is sent to it. */
function peerHostOn(machine: Machine, role: string, gateway: string, also: string[]): Promise<PeerHost> {
  return PeerHost.on(machine, { interfaces: { [role]: { addresses: [`${gateway}/24`] } } }, role, { also });
}

/** A busy host can only slow the download, so only too high a rate is a fault. */
async function checkRate(machine: Machine, users: PeerHost, server: PeerHost): Promise<string> {
  let [began, ended, bytes] = [0, 0, 0];
  new Tcp(server.net, server.ip).listen(PORT, (connection) => {
    began = performance.now();
    connection.write(Buffer.alloc(DOWNLOAD));
  });
  const data = ({ length }: Buffer): void => {
    bytes += length;
    ended = performance.now();
  };
  new Tcp(users.net, users.ip).connect(
    { address: parseIp(SERVER), port: PORT, local: parseIp(LIMITED) },
    { data },
  );
  await machine.until("a user's download", () => bytes === DOWNLOAD, LIMIT_MS);
  const rate = Math.round((8 * DOWNLOAD) / (ended - began));
  const seen = `A user with ${KBIT} kbit/s downloaded at ${rate} kbit/s.`;
  if (rate > KBIT * 1.05) throw new Failure(seen);
  return seen;
}

async function checkQuota(users: PeerHost, server: PeerHost): Promise<string> {
  const data = Buffer.alloc(DATAGRAM - IPV4_HEADER - UDP_HEADER);
  const arrived = { paid: 0, markers: 0 };
  server.udp.bind(PORT, { message: ({ length }) => arrived[length > 0 ? 'paid' : 'markers']++ });
  const socket = users.udp.bind(0, { message: () => {} });
  const send = (from: string, payload: Buffer): boolean =>
    socket.send(payload, { address: parseIp(SERVER), port: PORT, local: parseIp(from) });
  for (let count = 0; count < 2 * PAID_DATAGRAMS; count++) send(PREPAID, data);
  await users.repeat(
    "a prepaid user's datagrams",
    () => send(LIMITED, Buffer.alloc(0)),
    () => arrived.markers >= 2 && arrived.paid >= PAID_DATAGRAMS,
  );
  const seen = `A quota of ${PAID_DATAGRAMS * DATAGRAM} bytes let ${arrived.paid * DATAGRAM} through.`;
  if (arrived.paid !== PAID_DATAGRAMS) throw new Failure(seen);
  return seen;
}

export default defineCheck({
  unit: () => ({
    settings: {
      // RED must not take the frames that the bridge's check has in flight.
      link: { delay: '10s', burst: '20ms' },
      defaults: { up: null, quota: null, afterQuota: null },
      users: {
        'check of rates': { addresses: [LIMITED], down: `${KBIT}kbit` },
        'check of quotas': { addresses: [PREPAID], quota: `${PAID_DATAGRAMS * DATAGRAM}B` },
      },
    },
  }),

  async run(machine, settings): Promise<string> {
    const crossing = await bridge.run(machine, settings);
    using users = await peerHostOn(machine, 'inside', '198.19.255.254', [LIMITED, PREPAID]);
    using server = await peerHostOn(machine, 'outside', '198.19.255.1', [SERVER]);
    return [crossing, await checkRate(machine, users, server), await checkQuota(users, server)].join(' ');
  },
});
