/** Network namespaces that stand in for what is plugged into a port. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { LinuxAddon } from '../../../apps/lib/linux/addon.ts';
import { Failure } from '../../core/errors.ts';

/** From linux/ethtool.h. With this offload on, a veth passes on frames with no checksum and of any length. */
const ETHTOOL_STXCSUM = 0x17;

const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

export interface Neighbour {
  namespace: string;
  /** The near end of the veth pair. The far end is the namespace's eth0. */
  interface: string;
}

function ip(...args: string[]): void {
  const { status, stderr, error } = spawnSync('ip', args, { env, encoding: 'utf8' });
  if (error) throw new Failure('The program ip is not installed.', 'Install it: apt-get install iproute2');
  if (status !== 0) throw new Failure(`ip ${args.join(' ')} failed: ${stderr.trim()}`);
}

/** Whatever was removed by hand meanwhile is no loss. */
function removeAtExit(...args: string[]): void {
  process.prependListener('exit', () => spawnSync('ip', args, { env }));
}

/** They last as long as the process. */
export class Neighbours {
  readonly #addon: LinuxAddon;
  #count = 0;

  constructor(addon: LinuxAddon) {
    this.#addon = addon;
  }

  add(role: string, mtu: number, addresses: string[]): Neighbour {
    const plain = `nettap-${role}`;
    const namespace = existsSync(`/run/netns/${plain}`) ? `${plain}-${process.pid}` : plain;
    const near = `nt${process.pid}p${this.#count++}`;
    const far = `${near}x`;
    ip('netns', 'add', namespace);
    removeAtExit('netns', 'delete', namespace);
    ip('link', 'add', near, 'mtu', `${mtu}`, 'type', 'veth', 'peer', 'name', far, 'mtu', `${mtu}`);
    // A shell that is still in the namespace would keep the pair alive.
    removeAtExit('link', 'delete', near);
    this.#addon.ethtool(far, Uint32Array.of(ETHTOOL_STXCSUM, 0).buffer);
    ip('link', 'set', far, 'netns', namespace, 'name', 'eth0');
    for (const address of addresses) {
      ip(
        '-n',
        namespace,
        'address',
        'add',
        address,
        'dev',
        'eth0',
        ...(address.includes(':') ? ['nodad'] : []),
      );
    }
    for (const name of ['lo', 'eth0']) ip('-n', namespace, 'link', 'set', name, 'up');
    // Up for good, so that the neighbour keeps its link through a reload, and silent meanwhile.
    ip('link', 'set', near, 'arp', 'off', 'addrgenmode', 'none');
    ip('link', 'set', near, 'up');
    return { namespace, interface: near };
  }
}
