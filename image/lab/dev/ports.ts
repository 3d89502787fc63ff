/** The `--port` options of `dev`. */
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { didYouMean } from '../../../apps/lib/config/suggest.ts';
import { BadInput } from '../../core/errors.ts';
import { checkRoles } from '../app/options.ts';
import { splitAssignment } from '../app/settings.ts';

export interface PortChoice {
  role: string;
  /** Undefined when the port is to lead to a namespace. */
  name?: string;
}

function localInterfaces(): string[] {
  const lines = readFileSync('/proc/self/net/dev', 'utf8').split('\n');
  return lines.flatMap((line) => /^\s*([^\s:]+):/.exec(line)?.[1] ?? []);
}

function checkInterface(name: string, force: boolean): void {
  const known = localInterfaces();
  if (!known.includes(name)) {
    throw new BadInput(
      `There is no interface "${name}".${didYouMean(name, known)}`,
      `There are ${known.join(', ')}.`,
    );
  }
  const used = networkInterfaces()[name]?.find(({ address }) => !address.startsWith('fe80:'));
  if (used && !force) {
    throw new BadInput(
      `${name} has the address ${used.address}. While it is tapped, this machine is cut off from that network.`,
      'Choose a spare interface, or pass --force.',
    );
  }
}

/** Each of `given` is ROLE=INTERFACE or ROLE. */
export function choosePorts(given: string[], force: boolean): PortChoice[] {
  const choices = given.map((text): PortChoice => {
    if (!text.includes('=')) return { role: text };
    const [role, name] = splitAssignment('--port', text, 'inside=eth1');
    return { role, name };
  });
  checkRoles(
    '--port',
    choices.map(({ role }) => role),
  );
  const names = choices.flatMap(({ name }) => name ?? []);
  for (const [place, name] of names.entries()) {
    if (names.indexOf(name) < place) throw new BadInput(`--port gives ${name} two roles.`);
    checkInterface(name, force);
  }
  return choices;
}
