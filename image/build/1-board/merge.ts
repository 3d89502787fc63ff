/** Turns the layers of a board into one value: inheritance, defaults and units. */

import { isObject, mergeSettings } from '../../../apps/lib/config/settings.ts';
import { parseDuration, parseSize } from '../../../apps/lib/units.ts';
import schema from '../../../boards/schema.json' with { type: 'json' };

type Fields = Record<string, unknown>;

interface Schema {
  description?: string;
  format?: string;
  default?: unknown;
  properties?: Record<string, Schema>;
}

const ADDING_LISTS = ['drivers', 'overlays', 'programs'];
const UNITS: Record<string, (text: string) => number> = { size: parseSize, duration: parseDuration };

function field(fields: Fields, group: string, name: string): unknown {
  return (fields[group] as Fields | undefined)?.[name];
}

/** What a child inherits. Settings that belong to an application, relay or system go when that changes. */
function inheritance(base: Fields, child: Fields): Fields {
  const changes = (group: string, name: string): boolean =>
    ![undefined, field(base, group, name)].includes(field(child, group, name));
  const dropped: Fields = { name: null };
  if (changes('app', 'name')) dropped.app = { settings: null };
  if (changes('bypass', 'driver')) dropped.bypass = null;
  if (child.os !== undefined && child.os !== (base.os ?? schema.properties.os.default)) {
    Object.assign(dropped, { drivers: null, tunables: null, programs: null });
  }
  const inherited = mergeSettings(base, dropped);
  // A board that fails closed must not start to fail open because its relay was changed.
  const blocks = field(base, 'bypass', 'onFailure') === 'block';
  return blocks ? mergeSettings(inherited, { bypass: { onFailure: 'block' } }) : inherited;
}

export function inherit(base: Fields, child: Fields): Fields {
  const inherited = inheritance(base, child);
  const merged = mergeSettings(inherited, { ...child, $schema: null, extends: null });
  for (const name of ADDING_LISTS)
    merged[name] = [...new Set([inherited[name] ?? [], child[name] ?? []].flat())];
  return merged;
}

function sortKeys(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(sortKeys);
  if (!isObject(value)) return value;
  return Object.fromEntries(
    Object.keys(value)
      .sort()
      .map((name) => [name, sortKeys(value[name])]),
  );
}

/** Fills in defaults, turns sizes and times into numbers, and gives fields one order however they were written. */
export function normalise(value: unknown, { format = '', properties }: Schema = schema): unknown {
  if (typeof value === 'string' && format in UNITS) return UNITS[format](value);
  if (!isObject(value) || !properties) return sortKeys(value);
  const result: Fields = {};
  for (const name of new Set([...Object.keys(properties), ...Object.keys(value).sort()])) {
    const rules = Object.hasOwn(properties, name) ? properties[name] : {};
    const given = value[name] ?? rules.default;
    if (given !== undefined) result[name] = normalise(given, rules);
  }
  return result;
}
