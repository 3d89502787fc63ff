/** Hosts on the first port must reach those on every other, in each version of IP that both have. */

import { formatIp, hostOf } from '../../../../apps/lib/addresses.ts';
import { IPV4, IPV6 } from '../../../../apps/lib/headers/version.ts';
import type { IpSettings } from '../../../../apps/lib/ip/index.ts';
import { Failure } from '../../../core/errors.ts';
import { defineCheck } from '../check.ts';
import { ECHO_LENGTHS, networkOn, PeerHost } from '../peer-host.ts';

/** RFC 3692 keeps it for experiments. */
const TEST_PROTOCOL = 253;

/** As the first step of traceroute. */
async function expire(from: PeerHost, to: PeerHost, router: string): Promise<void> {
  to.ip.register(TEST_PROTOCOL, { receive: () => true });
  const header = { source: from.address, destination: to.address, protocol: TEST_PROTOCOL };
  await from.repeat(`"time exceeded" from ${hostOf(router)}`, (error) => {
    from.ip.register(TEST_PROTOCOL, { receive: () => true, error });
    from.ip.send(header, [Buffer.alloc(8)], { ttl: 1 });
  });
}

export default defineCheck<IpSettings>({
  async run(machine, settings): Promise<string> {
    const crossed: string[] = [];
    for (const version of [IPV4, IPV6]) {
      const [first, ...others] = Object.keys(settings.interfaces).filter((role) =>
        networkOn(settings, role, version),
      );
      for (const role of others) {
        using near = await PeerHost.on(machine, settings, first, { version });
        using far = await PeerHost.on(machine, settings, role, { version });
        await near.echo(far.address);
        await expire(near, far, networkOn(settings, first, version) as string);
        crossed.push(`${formatIp(near.address)} and ${formatIp(far.address)}`);
      }
    }
    if (crossed.length === 0) throw new Failure('The check needs two ports with networks of one IP version.');
    const lengths = ECHO_LENGTHS.join(', ');
    return `Datagrams of ${lengths} bytes passed between ${crossed.join(', and between ')}. A spent hop limit was reported.`;
  },
});
