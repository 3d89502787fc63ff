/** An application's settings when it runs on this host. */

import { type JsonDocument, parseJsonc, readJsonc } from '../../../apps/lib/config/jsonc.ts';
import { isObject, mergeSettings, validateSettings } from '../../../apps/lib/config/settings.ts';
import type { Application } from '../../build/1-board/application.ts';
import { BadInput } from '../../core/errors.ts';

type Fields = Record<string, unknown>;

export const SETTINGS_OPTIONS = {
  settings: { type: 'string', value: 'FILE|JSON', help: "The application's settings" },
  set: {
    type: 'string',
    multiple: true,
    value: 'NAME=VALUE',
    help: 'One setting, such as limits.flows=1000',
  },
  data: { type: 'string', value: 'DIR', help: 'A folder that stands in for the data partition' },
} as const;

export interface SettingsOptions {
  settings?: string;
  set?: string[];
}

/** Checks settings against app.json, and fills in its defaults. */
export function settingsFor(application: Application, given: unknown, source?: JsonDocument): Fields {
  const { settings, problems } = validateSettings(application.settingsSchema, given);
  if (problems.length === 0) return settings;
  const lines = problems.map(({ path, message, part }) =>
    source?.has(path) ? source.describe(path, message, part) : message,
  );
  throw new BadInput(`The settings of ${application.name} are not valid.\n${lines.join('\n')}`);
}

/** Splits NAME=VALUE. */
export function splitAssignment(flag: string, text: string, example: string): [string, string] {
  const match = /^([^=]+)=(.*)$/s.exec(text);
  if (!match) throw new BadInput(`${flag} needs a name and a value, such as ${example}, and got "${text}".`);
  return [match[1], match[2]];
}

interface Schema {
  type?: unknown;
  properties?: Record<string, Schema>;
}

/** A value is text where the schema wants text or where it is no JSON, so that it needs no quotes. */
function assignment(text: string, schema: Schema): Fields {
  const [name, written] = splitAssignment('--set', text, 'period=5m');
  const path = name.split('.');
  const wanted = path.reduce<Schema | undefined>((parent, key) => parent?.properties?.[key], schema);
  let value: unknown = written;
  try {
    if (wanted?.type !== 'string') value = JSON.parse(written);
  } catch {}
  return path.reduceRight((inner, key) => ({ [key]: inner }), value) as Fields;
}

/** The file that `--settings` names, unless it holds the JSON itself. */
export function settingsFile({ settings }: SettingsOptions): string | undefined {
  return settings?.trimStart().startsWith('{') ? undefined : settings;
}

export function readSettings(application: Application, options: SettingsOptions): Fields {
  const file = settingsFile(options);
  const source = file ? readJsonc(file) : parseJsonc(options.settings ?? '{}', '--settings');
  if (!isObject(source.value)) throw new BadInput(source.describe([], 'settings are one JSON object.'));
  const changes = (options.set ?? []).map((text) => assignment(text, application.settingsSchema));
  const given = changes.reduce((settings, change) => mergeSettings(settings, change), source.value);
  return settingsFor(application, given, source);
}
