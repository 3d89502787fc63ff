/** The answer to GET /status. docs/operate/supervisor.md describes it. */
import type { Slot } from './partitions.ts';
import type { PortStatus } from './port-status.ts';

export type Counters = Record<string, number>;

export interface Event {
  /** Which boot it happened in, from 1. */
  boot: number;
  /** Seconds since the supervisor started, which hold when the clock is wrong. */
  uptime: number;
  time: string;
  kind: string;
  message: string;
}

/** "blocked" is the safe state of a board that fails closed or has no relay. */
export type LinkState = 'inline' | 'bypass' | 'blocked';
export type WatchdogKind = 'hardware' | 'software' | 'none';

export interface Reset {
  cause: string;
  detail: string;
}

export interface DataStatus {
  state: 'checking' | 'mounted' | 'full' | 'unusable';
  /** In bytes. */
  size?: number;
  free?: number;
}

export interface Status {
  state: LinkState;
  version: string;
  slot: Slot;
  board: string;
  unit: string;
  app: string;
  /** Times are in seconds. */
  uptime: number;
  inlineFor: number;
  boots: number;
  lastReset: Reset;
  /** Of the application, since boot. */
  failures: number;
  lastFailure?: string;
  watchdog: WatchdogKind;
  data: DataStatus;
  /** By role. Older versions do not report them. */
  ports?: Record<string, PortStatus>;
  problems: Record<string, string>;
  /** Summed over the instances. */
  counters: Counters;
  events: Event[];
}
