import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { BadInput } from '../lib/config/errors.ts';
import { readJsonc, refuse } from '../lib/config/jsonc.ts';
import type { Problem } from '../lib/config/schema.ts';
import { validateSettings } from '../lib/config/settings.ts';
import { Calendar } from './calendar.ts';
import schema from './config.schema.json' with { type: 'json' };
import type { Rule } from './rules.ts';
import { isPostgres } from './store/database.ts';

export const DEFAULT_CONFIG = 'netmediator.json';

/** config.schema.json describes each field. */
export interface Config {
  listen: string;
  database: string;
  tls?: { certificate: string; key: string };
  secret?: string;
  counters: Record<string, { secret?: string }>;
  links: Record<string, string[]>;
  operators: Record<string, string>;
  rules: Rule[];
  zone: string;
  /** From the command line only, so that it does not outlast the occasion. */
  trustClock?: boolean;
}

function linkProblems(links: Config['links']): Problem[] {
  const linkOf = new Map<string, string>();
  return Object.entries(links).flatMap(([link, counters]) =>
    counters.flatMap((counter, index) => {
      const other = linkOf.get(counter);
      linkOf.set(counter, link);
      const message = `the counter "${counter}" is already on the link "${other}".`;
      return other === undefined ? [] : [{ path: ['links', link, index], message }];
    }),
  );
}

function ruleProblems(rules: Rule[]): Problem[] {
  return rules.flatMap((rule, index) =>
    rule.class === undefined && rule.exclude === undefined
      ? [{ path: ['rules', index], message: 'this rule does nothing: give it a "class" or "exclude": true.' }]
      : [],
  );
}

function zoneProblems(zone: string): Problem[] {
  try {
    new Calendar(zone);
    return [];
  } catch (error) {
    return [{ path: ['zone'], message: (error as Error).message }];
  }
}

export function loadConfig(file: string): Config {
  const document = readJsonc(file);
  const { $schema: _, ...rest } = schema;
  const { settings, problems } = validateSettings(rest, document.value);
  refuse([document], problems);
  const config = settings as unknown as Config;
  refuse(
    [document],
    [...linkProblems(config.links), ...ruleProblems(config.rules), ...zoneProblems(config.zone)],
  );
  const beside = (path: string): string => resolve(dirname(file), path);
  return {
    ...config,
    database: isPostgres(config.database) ? config.database : beside(config.database),
    tls: config.tls && { certificate: beside(config.tls.certificate), key: beside(config.tls.key) },
  };
}

/** Writes a first configuration, with a new secret and password that only its owner can read. */
export function createConfig(file: string): void {
  const config = {
    listen: schema.properties.listen.default,
    database: schema.properties.database.default,
    secret: randomBytes(24).toString('base64url'),
    operators: { admin: randomBytes(12).toString('base64url') },
  };
  writeFileSync(file, `${JSON.stringify(config, null, 2)}\n`, { mode: 0o600, flag: 'wx' });
}

export function secretOf(config: Config, counter: string): string | undefined {
  return (Object.hasOwn(config.counters, counter) && config.counters[counter].secret) || config.secret;
}

/** "HOST:PORT", "[IPV6]:PORT", or a port alone, which is then on loopback. */
export function parseListen(text: string): { host: string; port: number } {
  const match = /^(?:\[(.+)\]:|([^:]+):)?(\d{1,5})$/.exec(text.trim());
  if (!match || Number(match[3]) > 65535) {
    throw new BadInput(`Cannot listen on "${text}".`, 'Give an address and a port, such as 192.0.2.5:8710.');
  }
  return { host: match[1] ?? match[2] ?? '127.0.0.1', port: Number(match[3]) };
}
