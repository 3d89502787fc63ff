import { DIRECTIONS, type UsageRecord } from '../../lib/billing/records.ts';
import { mix, SEED, slotsFor } from '../../lib/classify/hash.ts';
import { BYTES, PACKETS, report } from '../measures.ts';
import { type Moment, Rows } from './rows.ts';
import { BUILT_IN } from './services.ts';

export const UP = DIRECTIONS.indexOf('up');
export const DOWN = DIRECTIONS.indexOf('down');
export const EITHER = DIRECTIONS.indexOf('unknown');

/** The account of traffic that belongs to no known user. */
export const NOBODY = 0;
/** The account of users who found no room. */
const NO_ROOM = 1;
/** The account of addresses that sessions of several users claim. */
export const IN_DOUBT = 2;

export const NO_ROW = -1;

/** A record's key packs an account of 22 bits, a service of 8 and a direction of 2. */
export function keyOf(account: number, service: number, direction: number): number {
  return (account << 10) | (service << 2) | direction;
}

function accountIn(key: number): number {
  return key >>> 10;
}

export function serviceIn(key: number): number {
  return (key >> 2) & 0xff;
}

export function directionIn(key: number): number {
  return key & 3;
}

/** Bytes of known users and of nobody, and the part of the latter whose user is in doubt. */
export type Totals = Record<'user' | 'unknown' | 'doubt', number>;

/** One instance's part of a record. An account with no user goes by its number. */
export type Share = [account: string | number, service: number, direction: number, sums: number[]];

/** The records of one period, in tables of a fixed size. */
export class Tally {
  size = 0;
  /** Set by each packet, for whoever wants to reset it. */
  changed = false;
  /** Packets that were charged to "overflow" because there was no room for their record. */
  overflowed = 0;

  declare private readonly capacity: number;
  declare private readonly services: string[];
  declare private readonly rows: Rows;
  declare private readonly keys: Int32Array;
  /** Open addressing: a key, then its row plus one. */
  declare private readonly index: Int32Array;
  private readonly users: (string | null)[] = [null, null, null];
  private readonly accounts = new Map<string, number>();

  /** Beyond `limit` there is room for what arrives while the period before is still being written. */
  constructor(limit: number, services: string[]) {
    this.capacity = limit + (limit >> 5) + 64;
    this.services = services;
    const rows = this.capacity + DIRECTIONS.length;
    this.rows = new Rows(rows);
    this.keys = new Int32Array(rows);
    this.index = new Int32Array(slotsFor(rows) * 2);
  }

  /** A user's number in this period. All of a user's addresses and sessions share it. */
  accountOf(user: string): number {
    let account = this.accounts.get(user);
    if (account !== undefined) return account;
    if (this.accounts.size >= this.capacity) return NO_ROOM;
    account = this.users.push(user) - 1;
    this.accounts.set(user, account);
    return account;
  }

  /** The row of a key's record, which is made if need be. */
  rowOf(key: number): number {
    const slot = this.slotOf(key);
    return this.index[slot + 1] > 0 ? this.index[slot + 1] - 1 : this.newRow(key, slot);
  }

  add(key: number, bytes: number, newFlows: number, now: Moment): void {
    this.addTo(this.rowOf(key), bytes, newFlows, now);
  }

  addTo(row: number, bytes: number, newFlows: number, now: Moment): void {
    this.rows.add(row, bytes, newFlows, now);
    this.changed = true;
  }

  /** Finds the rows of the first `count` keys, or `NO_ROW`, and brings them into the processor's cache. */
  findRows(keys: Int32Array, rows: Int32Array, scratch: Int32Array, count: number): void {
    const { index } = this;
    const mask = index.length - 2;
    for (let at = 0; at < count; at++) rows[at] = mix(SEED, keys[at]) & mask;
    for (let at = 0; at < count; at++) scratch[at] = index[rows[at]];
    for (let at = 0; at < count; at++) rows[at] = index[this.slotOf(keys[at], rows[at]) + 1] - 1;
    this.rows.prefetch(rows, scratch, count);
  }

  private slotOf(key: number, hash = mix(SEED, key)): number {
    const { index } = this;
    const mask = index.length - 2;
    let slot = hash & mask;
    while (index[slot + 1] !== 0 && index[slot] !== key) slot = (slot + 2) & mask;
    return slot;
  }

  private newRow(key: number, slot: number): number {
    if (this.size < this.capacity && accountIn(key) !== NO_ROOM) return this.insert(key, slot);
    this.overflowed++;
    const overflow = keyOf(NOBODY, BUILT_IN.overflow, directionIn(key));
    const place = this.slotOf(overflow);
    return this.index[place + 1] > 0 ? this.index[place + 1] - 1 : this.insert(overflow, place);
  }

  private insert(key: number, slot: number): number {
    this.keys[this.size] = key;
    this.index[slot] = key;
    this.index[slot + 1] = ++this.size;
    return this.size - 1;
  }

  record(row: number): UsageRecord {
    const key = this.keys[row];
    const user = this.users[accountIn(key)];
    const service = this.services[serviceIn(key)];
    const record = report({ user, service, direction: DIRECTIONS[directionIn(key)] }, this.rows.sumsOf(row));
    if (accountIn(key) === IN_DOUBT) record.inDoubt = true;
    return record;
  }

  /** Takes what has been added to `count` rows since the last time. */
  takeShares(first: number, count: number): Share[] {
    const shares: Share[] = [];
    for (let row = first; row < Math.min(first + count, this.size); row++) {
      if (this.rows.sumOf(row, PACKETS) === 0) continue;
      const key = this.keys[row];
      const account = this.users[accountIn(key)] ?? accountIn(key);
      shares.push([account, serviceIn(key), directionIn(key), this.rows.takeSums(row)]);
    }
    return shares;
  }

  addShare([account, service, direction, sums]: Share): void {
    const number = typeof account === 'string' ? this.accountOf(account) : account;
    this.rows.addSums(this.rowOf(keyOf(number, service, direction)), sums);
    this.changed = true;
  }

  totals(): Totals {
    const totals = { user: 0, unknown: 0, doubt: 0 };
    for (let row = 0; row < this.size; row++) {
      const account = accountIn(this.keys[row]);
      const bytes = this.rows.sumOf(row, BYTES);
      if (account > IN_DOUBT) totals.user += bytes;
      else totals.unknown += bytes;
      if (account === IN_DOUBT) totals.doubt += bytes;
    }
    return totals;
  }

  clear(): void {
    // Memory that was never written costs nothing, so a small tally is not swept from end to end.
    if (this.size * 64 > this.capacity) this.index.fill(0);
    else for (let row = this.size - 1; row >= 0; row--) this.index[this.slotOf(this.keys[row]) + 1] = 0;
    this.rows.clear(this.size);
    this.users.length = IN_DOUBT + 1;
    this.accounts.clear();
    this.size = 0;
    this.changed = false;
    this.overflowed = 0;
  }
}
