/** A neighbour on each network must get its pings, its UDP echoes and an HTTP download back intact. */

import { once } from 'node:events';
import { get } from 'node:http';
import type { Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { pattern } from '../../../../apps/host/pattern.ts';
import type { Settings } from '../../../../apps/host/settings.ts';
import { formatIp, parseCidr } from '../../../../apps/lib/addresses.ts';
import { IPV4, IPV6 } from '../../../../apps/lib/headers/version.ts';
import { ConnectionStream, type Peer, Tcp } from '../../../../apps/lib/tcp/index.ts';
import { Failure } from '../../../core/errors.ts';
import { defineCheck } from '../check.ts';
import { networkOn, PeerHost } from '../peer-host.ts';

const DOWNLOAD = 500_000;

async function download(peerHost: PeerHost, peer: Peer): Promise<void> {
  const url = `/bytes/${DOWNLOAD}`;
  const failure = (cause: string): Failure =>
    new Failure(`GET ${url} from ${formatIp(peer.address)}: ${cause}.`);
  const stream = await new Promise<ConnectionStream>((resolve, reject) => {
    const connection = new Tcp(peerHost.net, peerHost.ip).connect(peer, {
      open: () => connection && resolve(new ConnectionStream(connection)),
      close: (cause) => reject(failure(`connection ${cause}`)),
    });
    if (!connection) reject(failure('no route'));
  });
  const request = get({ path: url, createConnection: () => stream as unknown as Socket });
  const body = await once(request, 'response')
    .then(([response]) => buffer(response))
    .catch((error) => Promise.reject(failure(error.message)));
  if (!body.equals(Buffer.concat([...pattern(DOWNLOAD)]))) throw failure(`${body.length} wrong bytes came`);
}

export default defineCheck<Settings>({
  unit: () => ({ settings: { echo: true, http: { diagnostics: true } } }),

  async run(machine, settings): Promise<string> {
    const answered: string[] = [];
    for (const role of Object.keys(settings.interfaces)) {
      for (const version of [IPV4, IPV6]) {
        const network = networkOn(settings, role, version);
        if (!network) continue;
        const { address } = parseCidr(network);
        using peerHost = await PeerHost.on(machine, settings, role, { version });
        await peerHost.ping(peerHost.address, address);
        await peerHost.echo(address);
        await download(peerHost, { address, port: settings.http.port });
        answered.push(formatIp(address));
      }
    }
    if (answered.length === 0) throw new Failure('The check needs a network with room for a neighbour.');
    return `${answered.join(' and ')} answered ping and UDP echo, and served ${DOWNLOAD} bytes over HTTP intact.`;
  },
});
