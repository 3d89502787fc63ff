import { parseCidr } from '../lib/addresses.ts';
import { messageOf } from '../lib/files.ts';
import { type BoardFacts, type Ports, refuse, requireFreePort } from '../lib/ip/settings.ts';
import type { Settings } from './settings.ts';

export default function validate(settings: Settings, _ports: Ports, board?: BoardFacts): void {
  for (const [index, host] of (settings.filter.hosts ?? []).entries()) {
    try {
      parseCidr(host);
    } catch (error) {
      refuse(['filter', 'hosts', index], messageOf(error));
    }
  }
  if (settings.token) requireFreePort(['listen', 'port'], settings.listen.port, board);
}
