/** The options that `dev` and `replay` share, beside the settings. */
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { BadInput } from '../../core/errors.ts';

const MTU = { least: 576, most: 9216 };

export const MTU_OPTION = { type: 'string', value: 'N', default: '1500', help: "The ports' MTU" } as const;

export function parseMtu(text: string | undefined = MTU_OPTION.default): number {
  if (/^\d+$/.test(text) && Number(text) >= MTU.least && Number(text) <= MTU.most) return Number(text);
  throw new BadInput(`--mtu must be a number from ${MTU.least} to ${MTU.most}, not "${text}".`);
}

export function checkRoles(flag: string, roles: string[]): string[] {
  for (const [place, role] of roles.entries()) {
    if (!/^[a-z][a-z0-9-]{0,30}$/.test(role))
      throw new BadInput(`${flag}: "${role}" is no role, such as inside.`);
    if (role === 'management') throw new BadInput(`${flag}: an application never gets the management port.`);
    if (roles.indexOf(role) < place) throw new BadInput(`${flag} names the port "${role}" twice.`);
  }
  return roles;
}

/** Makes the folder that `--data` names. */
export function dataDirectory(path: string | undefined): string | undefined {
  if (path === undefined) return undefined;
  try {
    mkdirSync(path, { recursive: true });
  } catch (error) {
    throw new BadInput(`--data must name a folder: ${(error as Error).message}.`);
  }
  return resolve(path);
}

/** Gives a parser's complaint about the value of `flag` as bad input. */
export function parseOption<T>(flag: string, parse: (text: string) => T, text: string): T {
  try {
    return parse(text);
  } catch (error) {
    throw new BadInput(`${flag}: ${(error as Error).message}.`);
  }
}
