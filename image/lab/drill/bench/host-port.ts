/** A network interface of this host as the far end of a cable. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import type { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import { didYouMean } from '../../../../apps/lib/config/suggest.ts';
import { compileC } from '../../../build/3-compile/c.ts';
import { BadInput, Failure } from '../../../core/errors.ts';
import { Cable } from '../../run/cable.ts';

const INTERFACES = '/sys/class/net';
/** From linux/if.h. */
const IFF_UP = 1;
/** As in raw-port.c. */
const CABLE_FD = 3;

export interface HostPort extends Disposable {
  cable: Cable;
  /** The interface's own address, from which the host's network stack may speak. */
  mac: Buffer;
}

function checkInterface(role: string, name: string): void {
  const names = readdirSync(INTERFACES);
  if (!names.includes(name))
    throw new BadInput(`--${role}: this host has no interface "${name}".${didYouMean(name, names)}`);
  if ((Number(readFileSync(`${INTERFACES}/${name}/flags`, 'utf8')) & IFF_UP) === 0)
    throw new BadInput(`--${role}: ${name} is down.`, `Bring it up: ip link set ${name} up`);
  if (existsSync(`${INTERFACES}/${name}/master`))
    throw new BadInput(
      `--${role}: ${name} belongs to a bridge or a bond, with which the unit could make a loop.`,
      `Free it: ip link set ${name} nomaster`,
    );
}

export async function openHostPort(role: string, name: string): Promise<HostPort> {
  checkInterface(role, name);
  const sources = ['image/lab/drill/bench/raw-port.c'];
  const program = await compileC({ name: 'raw-port', target: 'linux', kind: 'program', sources });
  // In a group of its own, so that Ctrl-C leaves it to the drill to end.
  const child = spawn(program.path, [name], { detached: true, stdio: Array(CABLE_FD + 1).fill('pipe') });
  const complaint = text(child.stderr);
  const ready = await Promise.race([once(child.stdout, 'data'), once(child, 'close').then(() => undefined)]);
  if (!ready)
    throw new Failure(
      `Cannot send frames through ${name}: ${(await complaint).trim()}`,
      'A drill on the bench needs root, or CAP_NET_RAW.',
    );
  const cable = new Cable(role, '');
  cable.plugInto(child.stdio[CABLE_FD] as Duplex);
  const address = readFileSync(`${INTERFACES}/${name}/address`, 'utf8');
  return { cable, mac: Buffer.from(address.replace(/\W/g, ''), 'hex'), [Symbol.dispose]: () => child.kill() };
}
