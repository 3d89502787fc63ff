/** The faults that a drill can inject, and what must follow from each. */

import { didYouMean } from '../../../apps/lib/config/suggest.ts';
import type { Board } from '../../../boards/board.ts';
import { isSlow } from '../../build/1-board/relay.ts';
import { BadInput } from '../../core/errors.ts';
import type { KernelFaults, Order } from './app/wire.ts';

export interface Fault {
  name: string;
  /** What the application is told to do, or what befalls a port. With neither, the power is cut. */
  order?: Order;
  port?: 'unplug' | 'jam';
  /** Which time the gap must stay within when the board fails open. */
  limit: 'crash' | 'heartbeat' | 'timeout' | 'none';
  /** When the board must reboot, the causes that it may then report. */
  resets?: string[];
  /** Runs only when it is named. */
  extra?: boolean;
}

const CRASH_LIMIT_MS = 100;
/** An Intel card takes 0.4 s to end a pat, and as long again to join the ports. */
const SLOW_RELAY_MS = 1000;

export const FAULTS: Fault[] = [
  { name: 'crash', order: 'throw', limit: 'crash' },
  { name: 'hang', order: 'spin', limit: 'heartbeat' },
  { name: 'out-of-memory', order: 'devour', limit: 'heartbeat' },
  { name: 'supervisor-kill', order: 'kill-supervisor', limit: 'heartbeat', resets: ['supervisor'] },
  // Not every kernel and firmware leave a trace of a panic.
  { name: 'kernel-panic', order: 'panic', limit: 'timeout', resets: ['panic', 'power'] },
  { name: 'power-cut', limit: 'heartbeat', resets: ['power'] },
  { name: 'crash-loop', order: 'keep-throwing', limit: 'crash', resets: ['crash-loop'] },
  { name: 'kill', order: 'kill-self', limit: 'crash', extra: true },
  // Node prints a backtrace before it aborts, and init hears of it only then.
  { name: 'abort', order: 'abort', limit: 'heartbeat', extra: true },
  { name: 'supervisor-hang', order: 'stop-supervisor', limit: 'timeout', resets: ['watchdog'], extra: true },
  // The freeze is a panic that does not reboot, so a trace of either may be left.
  {
    name: 'kernel-hang',
    order: 'freeze',
    limit: 'timeout',
    resets: ['watchdog', 'panic', 'power'],
    extra: true,
  },
  { name: 'reboot', order: 'reboot', limit: 'crash', resets: ['planned'], extra: true },
  { name: 'cable-pull', port: 'unplug', limit: 'none', extra: true },
  { name: 'port-stall', port: 'jam', limit: 'timeout', extra: true },
];

const SYSCTL = '/sbin/sysctl';
const SYSRQ_CRASH = { file: '/proc/sysrq-trigger', text: 'c' };

/** `programs` go into the drill's image. */
export const KERNEL_FAULTS: Record<Board['os'], { programs: string[]; steps: KernelFaults }> = {
  freebsd: {
    programs: [SYSCTL],
    steps: {
      panic: [{ program: SYSCTL, args: ['debug.kdb.panic=1'] }],
      freeze: [{ program: SYSCTL, args: ['kern.panic_reboot_wait_time=-1', 'debug.kdb.panic=1'] }],
    },
  },
  linux: {
    programs: [],
    steps: { panic: [SYSRQ_CRASH], freeze: [{ file: '/proc/sys/kernel/panic', text: '0' }, SYSRQ_CRASH] },
  },
};

export function limitOf({ limit }: Fault, { watchdog, bypass }: Board): number {
  if (limit === 'none') return Number.POSITIVE_INFINITY;
  return (limit === 'crash' ? CRASH_LIMIT_MS : watchdog[limit]) + (isSlow(bypass) ? SLOW_RELAY_MS : 0);
}

export function chooseFaults(names: string[]): Fault[] {
  if (names.length === 0) return FAULTS.filter(({ extra }) => !extra);
  const known = FAULTS.map(({ name }) => name);
  return [...new Set(names)].map((name) => {
    const fault = FAULTS[known.indexOf(name)];
    if (fault) return fault;
    throw new BadInput(
      `There is no fault "${name}".${didYouMean(name, known)}`,
      `The faults are ${known.join(', ')}.`,
    );
  });
}
