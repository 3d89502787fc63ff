import { type BoardFacts, type Ports, planIp } from '../lib/ip/settings.ts';
import { planKeys, planTunnels } from '../lib/ipsec/settings.ts';
import type { Settings } from './main.ts';

/** A board has no keys; a unit has. */
export default function validate(settings: Settings, ports: Ports, board?: BoardFacts): void {
  const tunnels = planTunnels(settings, planIp(settings, ports, board));
  if (settings.keys) planKeys(settings, tunnels);
}
