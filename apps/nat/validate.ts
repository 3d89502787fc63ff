import { type BoardFacts, type Ports, planIp } from '../lib/ip/settings.ts';
import { planNapt } from '../lib/nat/napt.ts';
import { planTimeouts } from '../lib/nat/translator.ts';
import type { Settings } from './main.ts';

export default function validate(settings: Settings, ports: Ports, board?: BoardFacts): void {
  planNapt(settings, planIp(settings, ports, board));
  planTimeouts(settings);
}
