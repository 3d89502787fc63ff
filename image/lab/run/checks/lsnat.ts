/** The servers of the first service must pass their health checks and answer a client at its address. */
import { formatIp, parseIp } from '../../../../apps/lib/addresses.ts';
import { Tcp } from '../../../../apps/lib/tcp/index.ts';
import type { ServiceSettings, Settings } from '../../../../apps/lsnat/settings.ts';
import { Failure } from '../../../core/errors.ts';
import { defineCheck } from '../check.ts';
import { PeerHost, routeTo } from '../peer-host.ts';

/** For a board that has no settings. The interfaces are the application's defaults. */
const EXAMPLE = {
  address: '192.0.2.1',
  port: 80,
  servers: [{ address: '192.168.1.11' }, { address: '192.168.1.12' }],
};

/** Each answers, on its own port and that of its health check, with its address. */
function serve(farm: PeerHost, { protocol, port, servers, health }: ServiceSettings): void {
  const tcp = new Tcp(farm.net, farm.ip);
  const ports = new Set(servers.flatMap((server) => [server.port ?? port, health.port ?? port]));
  for (const number of ports) {
    tcp.listen(number, (connection, { local = farm.address }) => {
      connection.write(Buffer.from(`HTTP/1.1 200 OK\r\n\r\n${formatIp(local)}`));
      connection.end();
    });
    if (protocol !== 'udp') continue;
    const socket = farm.udp.bind(number, {
      message: (_, from) => socket.send(Buffer.from(formatIp(from.local ?? farm.address)), from),
    });
  }
}

export default defineCheck<Settings>({
  unit: ({ app }) =>
    Object.keys(app.settings).length > 0 ? {} : { settings: { services: { web: EXAMPLE } } },

  async run(machine, settings): Promise<string> {
    const [service] = Object.values(settings.services);
    if (!service) throw new Failure('The check needs a service in the settings.');
    const roleOf = (address: string): string => routeTo(machine, settings, address).role;
    const farmRole = roleOf(service.servers[0].address);
    const clientRole = Object.keys(settings.interfaces).find((role) => role !== farmRole) ?? 'outside';
    const addresses = service.servers.map(({ address }) => address);
    const also = [...new Set(addresses.filter((address) => roleOf(address) === farmRole))];
    using farm = await PeerHost.as(machine, settings, also);
    using client = await PeerHost.on(machine, settings, clientRole);
    serve(farm, service);

    const answered = new Set<string>();
    const hear = (data: Buffer): void => void answered.add(String(data).split('\n').at(-1) ?? '');
    const tcp = new Tcp(client.net, client.ip);
    const peer = { address: parseIp(service.address), port: service.port };
    const ask = (): void => {
      if (service.protocol === 'udp')
        return void client.udp.bind(0, { message: hear }).send(Buffer.from('?'), peer);
      const connection = tcp.connect(peer, { data: hear, end: () => connection?.end() });
    };
    // One client is always sent to the same server by its hash.
    const wanted = service.method === 'source-hash' ? 1 : Math.min(2, also.length);
    const name = `${service.address}:${service.port}`;
    await client.repeat(`${wanted} of the servers to answer at ${name}`, ask, () => answered.size >= wanted);
    return `Sessions to ${name} were served by ${[...answered].sort().join(' and ')}.`;
  },
});
