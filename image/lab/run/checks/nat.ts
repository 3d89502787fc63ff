/** A host inside must reach one outside, which must see only the appliance's address. */
import { formatIp, hostOf } from '../../../../apps/lib/addresses.ts';
import type { IpSettings } from '../../../../apps/lib/ip/index.ts';
import { Failure } from '../../../core/errors.ts';
import { defineCheck } from '../check.ts';
import { ECHO_LENGTHS, PeerHost } from '../peer-host.ts';

export default defineCheck<IpSettings>({
  async run(machine, settings): Promise<string> {
    const role = Object.keys(settings.interfaces).find((other) => other !== 'outside') ?? 'inside';
    using inside = await PeerHost.on(machine, settings, role);
    using outside = await PeerHost.on(machine, settings, 'outside');
    await inside.echo(outside.address);

    const pool = settings.interfaces.outside.addresses.map(hostOf);
    const seen = [...outside.callers].join(' and ');
    if (!pool.includes(seen))
      throw new Failure(`The host outside saw ${seen}, and not one address of the appliance.`);
    const lengths = ECHO_LENGTHS.join(', ');
    return `Datagrams of ${lengths} bytes from ${formatIp(inside.address)} left as ${seen}, and their answers came back.`;
  },
});
