/**
 * What NetCounter writes and NetMediator reads. A batch is gzip-compressed JSON lines: a `BatchHeader`,
 * then one `UsageRecord` a line. The same bytes lie in the spool and cross the network. All times
 * are milliseconds since 1970.
 */

export const BATCH_FORMAT = 1;

/** "up" is from the user and "down" is to the user. It is unknown when neither port nor address tells. */
export const DIRECTIONS = ['up', 'down', 'unknown'] as const;
export type Direction = (typeof DIRECTIONS)[number];

export interface UsageKey {
  /** Null for traffic of no known user. */
  user: string | null;
  service: string;
  direction: Direction;
}

/** One user's traffic of one service in one direction. Further fields are measures, kept as sent. */
export interface UsageRecord extends UsageKey {
  bytes: number;
  packets: number;
  flows: number;
  /** The bit rate while active is these bytes over this time. Unlike a rate, both can be summed. */
  activeBytes: number;
  activeMicros: number;
  /** True when the user is null because sessions of several users claim the address. */
  inDoubt?: boolean;
  [measure: string]: unknown;
}

/** Bits per second, or null when no two packets came close enough together to tell. */
export function bitRate(activeBytes: number, activeMicros: number): number | null {
  return activeMicros > 0 ? Math.round((activeBytes * 8e6) / activeMicros) : null;
}

/** Time in which traffic may have crossed the link uncounted. */
export interface Gap {
  /** Null when the counter remembers no earlier run. */
  start: number | null;
  end: number;
  reason: 'start' | 'stop' | 'crash' | 'reset' | 'stall';
  /** True when `start` was read off an earlier run's good clock, so that no correction applies to it. */
  startIsSet?: boolean;
}

export interface BatchHeader {
  format: number;
  /** A random name for one life of the application. With `sequence` it identifies the batch. */
  run: string;
  /** From 1, without holes, so that a lost batch shows. */
  sequence: number;
  /** When this run began to count. */
  since: number;
  start: number;
  end: number;
  /** The length of a whole period. A stop or a full table ends one early. */
  period: number;
  /** The sum of the corrections made to the clock so far, and whether a mediator has vouched for it. */
  clock: { correction: number; set: boolean };
  /** How many lines follow. */
  records: number;
  gaps: Gap[];
  /** What went wrong in the period, by name, such as packets whose flow found no room. */
  warnings: Record<string, number>;
}

/** A counter's report on itself. It is sent once a period, also when there was no traffic. */
export interface CounterStatus {
  run: string;
  /** The last sequence number given out. */
  sequence: number;
  /** All that was counted between these times has been delivered. Left out unless that is certain. */
  covered?: { since: number; until: number };
  clock?: {
    /** When this run began, and what it said before each correction. What is stored under those times moves. */
    since: number;
    formerSince: number[];
    /** The mediator's time less the counter's, while the counter does not believe it. Else 0. */
    dispute: number;
  };
  period: number;
  sessions: number;
  /** Batches that wait in the spool. */
  spooled: number;
  /** False when the spool lies in memory for lack of a data partition. */
  durable: boolean;
}
