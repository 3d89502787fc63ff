import { type Prefix, parsePrefix } from '../lib/classify/prefixes.ts';
import {
  type BoardFacts,
  type Ports,
  refuse,
  requireFreePort,
  requireOneInstance,
} from '../lib/ip/settings.ts';
import type { Settings } from './settings.ts';

/** The user's name for each prefix. Throws a `SettingsError` when two users claim one. */
export function ownersOf({ users }: Settings): Map<Prefix, string> {
  const owners = new Map<Prefix, string>();
  for (const [name, { addresses }] of Object.entries(users)) {
    for (const [index, text] of addresses.entries()) {
      const prefix = parsePrefix(text);
      const owner = owners.get(prefix) ?? name;
      if (owner !== name) refuse(['users', name, 'addresses', index], `"${owner}" has ${text} too`);
      owners.set(prefix, name);
    }
  }
  return owners;
}

export default function validate(settings: Settings, _ports: Ports, board?: BoardFacts): void {
  requireOneInstance(board);
  ownersOf(settings);
  if (settings.report.port) requireFreePort(['report', 'port'], settings.report.port, board);
}
