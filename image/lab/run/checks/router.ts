/** Hosts on the first port must reach those on every other, in each version of IP that both have. */
import { formatIp, parseCidr } from '../../../../apps/lib/addresses.ts';
import type { IpSettings } from '../../../../apps/lib/ip/index.ts';
import { Failure } from '../../../core/errors.ts';
import { defineCheck } from '../check.ts';
import { ECHO_LENGTHS, networkOn, PeerHost } from '../peer-host.ts';

/** RFC 3692 keeps it for experiments. */
const TEST_PROTOCOL = 253;

/** As the first step of traceroute. */
async function expire(from: PeerHost, to: PeerHost, router: string): Promise<void> {
  let reported = false;
  const error = (): void => {
    reported = true;
  };
  from.ip.register(TEST_PROTOCOL, { receive: () => true, error });
  to.ip.register(TEST_PROTOCOL, { receive: () => true });
  const envelope = { source: from.address, destination: to.address, protocol: TEST_PROTOCOL };
  const send = (): boolean => from.ip.send(envelope, [Buffer.alloc(8)], { ttl: 1 });
  await from.repeat(`"time exceeded" from ${formatIp(parseCidr(router).address)}`, send, () => reported);
}

export default defineCheck({
  async run(machine, given): Promise<string> {
    const settings = given as unknown as IpSettings;
    const crossed: string[] = [];
    for (const size of [4, 16]) {
      const [first, ...others] = Object.keys(settings.interfaces).filter((role) =>
        networkOn(settings, role, size),
      );
      for (const role of others) {
        using near = await PeerHost.on(machine, settings, first, { size });
        using far = await PeerHost.on(machine, settings, role, { size });
        await near.echo(far.address);
        await expire(near, far, networkOn(settings, first, size) as string);
        crossed.push(`${formatIp(near.address)} and ${formatIp(far.address)}`);
      }
    }
    if (crossed.length === 0) throw new Failure('The check needs two ports with networks of one IP version.');
    const lengths = ECHO_LENGTHS.join(', ');
    return `Datagrams of ${lengths} bytes passed between ${crossed.join(', and between ')}. A spent hop limit was reported.`;
  },
});
