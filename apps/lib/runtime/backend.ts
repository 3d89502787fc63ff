/** What the packet loop needs from an operating system. */
import type { Counter, Handlers, Packet, Port } from '../api.ts';
import type { Launch } from '../launch.ts';
import type { Addon } from './addon.ts';
import type { Counters } from './counters.ts';

/** Ports and buffers. Every packet is a `PacketBuffer`. */
export interface Wiring {
  /** In the order of `Launch.ports`. `send` only queues: `flush` follows before the process sleeps. */
  readonly ports: readonly Port[];
  alloc(length: number): Packet | undefined;
  free(packet: Packet): void;
}

/** The loop calls `poll` and `flush` while frames come, then `rest`, and sleeps on `descriptors`. */
export interface Backend extends Wiring {
  /** Descriptors for poll(2). One turns readable, after `rest`, when there is something to poll. */
  readonly descriptors: readonly number[];
  /** Microseconds for which to go on polling empty queues before sleeping. */
  readonly linger: number;
  /** Microseconds of packet work after which sockets and Node's own timers get a turn. By default 2 ms. */
  readonly slice?: number;
  /** Blocks until a frame comes, for at most `limit` microseconds. Between batches, it is cheaper than a rest. */
  nap?(limit: number): void;
  /** Gives one batch of frames to `handlers.receive` and returns how many. It never blocks. */
  poll(handlers: Handlers): number;
  /**
   * Lets the kernel see what was sent and freed since the last call. Unless it is `urgent`, the system call
   * may be left to the `nap` or the `flush` that comes next.
   */
  flush(urgent?: boolean): void;
  /**
   * Asks the kernel for a wake-up, if that takes asking. Returns for how many milliseconds the process
   * may sleep: 0 when frames came meanwhile, a few when queued work needs another `flush`, or `FOREVER`.
   */
  rest(): number;
  /** Microseconds that never step back, in place of the system clock. Tests of the loop set it. */
  clock?(): number;
  /** Brings the counters that the kernel keeps up to date. Called before each report. */
  tally(): void;
  /** Sends what is queued and untaps the ports. */
  close(): void;
}

export interface BackendContext {
  launch: Launch;
  addon: Addon;
  counters: Counters;
  log(message: string): void;
}

export type OpenBackend = (context: BackendContext) => Backend;

/** A whole number, so that V8 need not box it: an hour. */
export const FOREVER = 3_600_000;

/** A frame has at least an Ethernet header. */
export const SHORTEST_FRAME = 14;

/** The MTU, an Ethernet header and two VLAN tags. */
export function longestFrame(mtu: number): number {
  return mtu + SHORTEST_FRAME + 8;
}

/** What may come between the Ethernet header and a payload of the full MTU. kmod/frame.h has the same rule. */
export const ENCAPSULATION = 32;
/** The types of VLAN tags and of MPLS labels. */
const ENCAPSULATING = [0x8100, 0x88a8, 0x9100, 0x8847, 0x8848];
const TYPE_OFFSET = 12;

/** Whether a port can send the frame. One that begins with a tag or a label may exceed `longestFrame`. */
export function fitsPort(packet: Packet, mtu: number): boolean {
  const { length } = packet;
  if (length <= longestFrame(mtu)) return length >= SHORTEST_FRAME;
  return length <= mtu + SHORTEST_FRAME + ENCAPSULATION && ENCAPSULATING.includes(packet.u16(TYPE_OFFSET));
}

/** Under a supervisor the ports stay set up when the process ends, since setting one up renegotiates its link. */
export function willRestart(launch: Launch): boolean {
  return launch.heartbeat !== undefined;
}

/** The counters that every back end keeps for a port. */
export interface PortCounters {
  received: Counter;
  /** Frames lost before the application saw them. */
  receiveDropped: Counter;
  sent: Counter;
  /** Calls of `send` that returned false, and frames that the kernel then refused. */
  sendDropped: Counter;
}

/** How the names of a port's counters begin. */
export function counterPrefix(role: string): string {
  return role
    .toLowerCase()
    .replace(/[^a-z0-9]/g, '_')
    .replace(/^(?![a-z])/, 'port_');
}

export function portCounters(counters: Counters, role: string): PortCounters {
  const prefix = counterPrefix(role);
  return {
    received: counters.get(`${prefix}_rx_packets`),
    receiveDropped: counters.get(`${prefix}_rx_dropped`),
    sent: counters.get(`${prefix}_tx_packets`),
    sendDropped: counters.get(`${prefix}_tx_dropped`),
  };
}

/** The counter of `send` and `free` calls with a packet that the application does not hold. */
export const NOT_HELD = 'packets_not_held';
/** The counter of `alloc` calls that returned undefined. */
export const ALLOC_FAILED = 'alloc_failed';

/** The ports cannot be tapped. The message says why, and is printed without a stack trace. */
export class TapError extends Error {}
