import { type Prefix, parsePrefix } from '../lib/classify/prefixes.ts';
import { refuse } from '../lib/ip/settings.ts';
import type { Settings } from './settings.ts';

/** A table by prefix. Throws when two spellings of one prefix disagree; `conflict` says in what. */
function byPrefix(
  path: string[],
  table: Record<string, string>,
  conflict: (first: string, second: string) => string,
): Map<Prefix, string> {
  const values = new Map<Prefix, string>();
  for (const [text, value] of Object.entries(table)) {
    const prefix = parsePrefix(text);
    const other = values.get(prefix) ?? value;
    if (other !== value) refuse([...path, text], conflict(other, value));
    values.set(prefix, value);
  }
  return values;
}

export function fixedUsers({ users }: Settings): Map<Prefix, string> {
  return byPrefix(['users'], users, (first, second) => `this is given to both "${first}" and "${second}"`);
}

export function senderSecrets({ radius }: Settings): Map<Prefix, string> {
  return byPrefix(['radius', 'secrets'], radius.secrets ?? {}, () => 'this sender has another secret too');
}

/** Throws a `SettingsError`. */
export default function validate(settings: Settings): void {
  fixedUsers(settings);
  senderSecrets(settings);
}
