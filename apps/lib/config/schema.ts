/** JSON Schema validation with nettap's string formats, and findings in plain words. */

import { isIP, isIPv4, isIPv6 } from 'node:net';
import { Ajv, type ErrorObject, type Options } from 'ajv';
import { parseCidr } from '../addresses.ts';
import ipSchema from '../ip/schema.json' with { type: 'json' };
import natSchema from '../nat/schema.json' with { type: 'json' };
import { parseDuration, parseRate, parseSize } from '../units.ts';
import { didYouMean } from './suggest.ts';

export interface Problem {
  path: (string | number)[];
  /** Names the field itself, so it can be shown alone. */
  message: string;
  /** Whether the name or the value at `path` is at fault. */
  part?: 'key' | 'value';
  /** Other fields in the conflict. The one that was set last is shown. */
  rivals?: (string | number)[][];
}

function parses(parse: (text: string) => number): (text: string) => boolean {
  return (text) => {
    try {
      return Number.isSafeInteger(parse(text));
    } catch {
      return false;
    }
  };
}

const isCidr = parses((text) => (/^\S+\/\d+$/.test(text) ? parseCidr(text).length : Number.NaN));

const HOST_NAME = /^([a-z\d]([a-z\d-]{0,61}[a-z\d])?(\.|$))+$/i;

const FORMATS: Record<string, { test: (text: string) => boolean; wanted: string }> = {
  size: { test: parses(parseSize), wanted: 'a size with a unit, such as "2GB" or "64MiB"' },
  duration: { test: parses(parseDuration), wanted: 'a time with a unit, such as "500ms", "30s" or "5m"' },
  rate: { test: parses(parseRate), wanted: 'a rate with a unit, such as "10Mbit/s"' },
  ipv4: { test: isIPv4, wanted: 'an IPv4 address' },
  ipv6: { test: (text) => isIPv6(text) && !text.includes('%'), wanted: 'an IPv6 address' },
  ip: { test: (text) => isIP(text) !== 0 && !text.includes('%'), wanted: 'an IP address' },
  cidr: { test: isCidr, wanted: 'an address with a prefix length, such as "192.0.2.10/24"' },
  mac: { test: (text) => /^[0-9a-f]{2}(:[0-9a-f]{2}){5}$/i.test(text), wanted: 'a MAC address with colons' },
  // JSON Schema's own names, as far as a network appliance has a use for them.
  hostname: { test: (text) => text.length <= 253 && HOST_NAME.test(text), wanted: 'a host name' },
  uri: { test: (text) => !/\s/.test(text) && URL.canParse(text), wanted: 'a URI' },
  email: {
    test: (text) => HOST_NAME.test(/^[^\s@]+@(.+)$/.exec(text)?.[1] ?? ''),
    wanted: 'an e-mail address',
  },
  url: { test: (text) => /^https?:\/\//.test(text) && URL.canParse(text), wanted: 'an http or https URL' },
};

export const FORMAT_NAMES = Object.keys(FORMATS);

const TYPES: Record<string, string> = {
  string: 'text in double quotes',
  integer: 'a whole number',
  number: 'a number',
  boolean: 'true or false',
  object: 'an object in { }',
  array: 'a list in [ ]',
  null: 'null',
};

export function pathOf(error: ErrorObject, root: unknown): Problem['path'] {
  let value = root;
  return error.instancePath
    .split('/')
    .slice(1)
    .map((escaped) => {
      const name = escaped.replaceAll('~1', '/').replaceAll('~0', '~');
      const key = Array.isArray(value) ? Number(name) : name;
      value = (value as Record<string, unknown>)[key];
      return key;
    });
}

/** What a value must be. `patternHelp` is a keyword of our own that puts a pattern into words. */
function wanted({ keyword, params, parentSchema = {}, message = '' }: ErrorObject): string {
  if (['format', 'type'].includes(keyword) && parentSchema.format)
    return `must be ${FORMATS[parentSchema.format].wanted}`;
  if (keyword === 'pattern' && parentSchema.patternHelp) return `must be ${parentSchema.patternHelp}`;
  if (keyword === 'type')
    return `must be ${[params.type]
      .flat()
      .map((type) => TYPES[type])
      .join(' or ')}`;
  if (keyword === 'enum')
    return `must be one of ${params.allowedValues.map((v: unknown) => JSON.stringify(v)).join(', ')}`;
  return message.replace('NOT', 'not');
}

/** Puts one of ajv's findings into words. `prefix` is the path of the validated value in its file. */
export function explain(error: ErrorObject, root: unknown, prefix: string[] = []): Problem {
  const { keyword, params, parentSchema = {}, data, propertyName } = error;
  const path = [...prefix, ...pathOf(error, root)];
  const field = path.join('.');
  if (keyword === 'additionalProperties') {
    const name: string = params.additionalProperty;
    const known = Object.keys(parentSchema.properties ?? {}).filter((other) => other !== '$schema');
    const help = didYouMean(name, known) || (known.length > 0 ? ` The fields are ${known.join(', ')}.` : '');
    return {
      path: [...path, name],
      part: 'key',
      message: `unknown field "${name}"${field && ` in ${field}`}.${help}`,
    };
  }
  if (keyword === 'required') {
    return { path, part: 'key', message: `${[...path, params.missingProperty].join('.')} is missing.` };
  }
  if (propertyName !== undefined) {
    return { path: [...path, propertyName], part: 'key', message: `a name in ${field} ${wanted(error)}.` };
  }
  const shown =
    typeof data === 'object' || parentSchema.writeOnly ? '' : `, not ${JSON.stringify(data).slice(0, 80)}`;
  const near =
    keyword === 'enum' && typeof data === 'string' ? didYouMean(data, params.allowedValues.map(String)) : '';
  return { path, message: `${field || 'the whole value'} ${wanted(error)}${shown}.${near}` };
}

/** Throws when the schema itself is wrong. */
export function compileSchema(schema: object, options: Options = {}): (value: unknown) => ErrorObject[] {
  const ajv = new Ajv({
    allErrors: true,
    verbose: true,
    strictTypes: false,
    strictTuples: false,
    // Compiling the meta-schema would double the time, which an appliance pays at every boot.
    validateSchema: false,
    meta: false,
    code: { optimize: false },
    keywords: ['patternHelp'],
    schemas: [ipSchema, natSchema],
    formats: Object.fromEntries(Object.entries(FORMATS).map(([name, { test }]) => [name, test])),
    ...options,
  });
  const validate = ajv.compile(schema);
  // "if" and "propertyNames" only sum up findings that are listed too.
  return (value) =>
    validate(value)
      ? []
      : (validate.errors ?? []).filter((e) => !['if', 'propertyNames'].includes(e.keyword));
}
