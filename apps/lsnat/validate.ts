import { type BoardFacts, type Ports, planIp } from '../lib/ip/settings.ts';
import { planTimeouts } from '../lib/nat/translator.ts';
import { checkServices, type Settings } from './settings.ts';

export default function validate(settings: Settings, ports: Ports, board?: BoardFacts): void {
  checkServices(settings, planIp(settings, ports, board));
  planTimeouts(settings);
}
