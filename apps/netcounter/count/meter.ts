import { Datagram, DESTINATION, SOURCE } from '../../lib/classify/datagram.ts';
import { mix, OTHER_SEED, SEED } from '../../lib/classify/hash.ts';
import type { Sessions } from '../radius/sessions.ts';
import type { Settings } from '../settings.ts';
import { fixedUsers } from '../validate.ts';
import { Flows } from './flows.ts';
import { Fragments } from './fragments.ts';
import { RecentFlows } from './recent.ts';
import { Moment } from './rows.ts';
import { BUILT_IN, Services } from './services.ts';
import { DOWN, directionIn, EITHER, keyOf, NO_ROW, NOBODY, serviceIn, Tally, UP } from './tally.ts';
import { Users } from './users.ts';

/** Enough packets to keep all the reads in flight that a processor can, and few enough for its first cache. */
const STAGED = 64;
const FEWEST_STAGED = 4;
/** With fewer flows in a period the tables stay in the processor's cache, and stages would only cost time. */
const CACHED_FLOWS = 16_384;
/** With a tally's reserve, this stays within an account's 22 bits and a batch's 4 million records. */
const MOST_RECORDS = 3_800_000;

/** Where in the flow table a datagram belongs. It does not depend on the user, so both can be fetched at once. */
function placeOf(datagram: Datagram): number {
  return mix(datagram.hashAddresses(SEED), datagram.ports);
}

/**
 * Adds each packet to exactly one record. With large tables a packet needs about five reads of memory, each
 * of which tells where the next is. So packets wait in a queue, and each step is taken for all of them at
 * once: their reads then overlap. The queue holds copies of headers, never frames.
 */
export class Meter {
  /** When the packets that are being counted came. */
  readonly now = new Moment();
  /** The caller reads each packet into this before it calls `count`. It is not always the same object. */
  datagram = new Datagram();
  /** The period has as many records as it should, and the next packet may need another. */
  onFull: () => void = () => {};
  /** Call `drain` before reading it or changing a session. */
  declare tally: Tally;
  /** The other tally: the period before while that is being written, and then the next. */
  declare private spare: Tally;
  declare private readonly users: Users;
  declare private readonly services: Services;
  declare private readonly flows: Flows;
  declare private readonly maxRecords: number;
  private queued = 0;
  private readonly fragments = new Fragments();
  private readonly recent = new RecentFlows();
  private readonly queue = Array.from({ length: STAGED }, () => new Datagram());
  private readonly sides = new Int32Array(STAGED);
  private readonly keys = new Int32Array(STAGED);
  private readonly places = new Int32Array(STAGED);
  private readonly rows = new Int32Array(STAGED);
  private readonly scratch = new Int32Array(STAGED);

  /** The tallies have room for the records of this many `instances`. */
  constructor(sessions: Sessions, settings: Settings, instances: number = 1) {
    const { services, limits } = settings;
    const records = Math.min(limits.records * instances, MOST_RECORDS);
    this.maxRecords = limits.records;
    this.users = new Users(sessions, fixedUsers(settings));
    sessions.onReassign = () => this.recent.forget();
    this.services = new Services(services);
    this.flows = new Flows(limits.flows);
    this.tally = new Tally(records, this.services.names);
    this.spare = new Tally(records, this.services.names);
  }

  /**
   * `side` is the direction as the port tells it, so that a user's address forged on the outside costs
   * the user nothing. With `EITHER` the addresses tell, and between two users the sender is charged.
   */
  count(side: number): void {
    const { datagram } = this;
    const row = datagram.hasPorts && !datagram.fragment ? this.recent.rowOf(datagram, side) : NO_ROW;
    if (row !== NO_ROW) this.tally.addTo(row, datagram.bytes, 0, this.now);
    else this.countAfresh(datagram, side);
  }

  private countAfresh(datagram: Datagram, side: number): void {
    if (this.tally.size + this.queued >= this.maxRecords) {
      this.drain();
      if (this.tally.size >= this.maxRecords) this.onFull();
    }
    if (this.flows.size < CACHED_FLOWS || datagram.version === 0 || datagram.fragment) {
      this.classify(datagram, side);
    } else this.enqueue(side);
  }

  private enqueue(side: number): void {
    const { queue, datagram, queued } = this;
    this.datagram = queue[queued];
    queue[queued] = datagram;
    this.sides[queued] = side;
    if (++this.queued === STAGED) this.drain();
  }

  /** Counts the packets that wait. */
  drain(): void {
    const count = this.queued;
    this.queued = 0;
    if (count >= FEWEST_STAGED) this.classifyInStages(count);
    else for (let at = 0; at < count; at++) this.classify(this.queue[at], this.sides[at]);
  }

  private classifyInStages(count: number): void {
    const { queue, sides, keys, places, rows, scratch } = this;
    const table = this.users.largerTable;
    for (let at = 0; at < count; at++) {
      const { version, addresses } = queue[at];
      scratch[at] = table.likelyBucket(version, addresses, sides[at] === DOWN ? DESTINATION : SOURCE);
      places[at] = placeOf(queue[at]);
    }
    table.prefetch(scratch, count);
    this.flows.prefetch(places, scratch, count);
    for (let at = 0; at < count; at++)
      keys[at] = this.withService(queue[at], this.partyOf(queue[at], sides[at]));
    this.tally.findRows(keys, rows, scratch, count);
    for (let at = 0; at < count; at++) this.charge(queue[at], sides[at], keys[at], places[at], rows[at]);
  }

  private classify(datagram: Datagram, side: number): void {
    const { tally, now } = this;
    if (datagram.version === 0) {
      const service = datagram.malformed ? BUILT_IN.malformed : BUILT_IN['non-ip'];
      tally.add(keyOf(NOBODY, service, side), datagram.linkPayload, 0, now);
      return;
    }
    const party = this.partyOf(datagram, side);
    if (datagram.fragment && datagram.fragmentOffset > 0) {
      this.fragments.later(datagram, party, tally, now);
      return;
    }
    const key = this.withService(datagram, party);
    if (datagram.fragment) this.fragments.first(datagram, serviceIn(key), tally, now);
    this.charge(datagram, side, key, placeOf(datagram), NO_ROW);
  }

  /** A key with the account and the direction, and no service yet. */
  private partyOf(datagram: Datagram, side: number): number {
    const { users, tally } = this;
    const account = users.accountAt(datagram, side === DOWN ? DESTINATION : SOURCE, tally);
    if (side !== EITHER) return keyOf(account, 0, side);
    if (account !== NOBODY) return keyOf(account, 0, UP);
    const receiver = users.accountAt(datagram, DESTINATION, tally);
    return keyOf(receiver, 0, receiver === NOBODY ? EITHER : DOWN);
  }

  private withService(datagram: Datagram, party: number): number {
    const service = datagram.malformed ? BUILT_IN.malformed : this.serviceOf(datagram, directionIn(party));
    return party | keyOf(0, service, 0);
  }

  private charge(datagram: Datagram, side: number, key: number, place: number, found: number): void {
    const { tally, flows, now } = this;
    const fingerprint = mix(
      mix(datagram.hashAddresses((OTHER_SEED + datagram.protocol) | 0), datagram.ports),
      key,
    );
    const troubles = flows.missed + tally.overflowed;
    const row = found === NO_ROW ? tally.rowOf(key) : found;
    tally.addTo(row, datagram.bytes, flows.add(place, fingerprint), now);
    // A flow that found no room comes this way each time, so that the warnings count all its packets.
    if (datagram.hasPorts && flows.missed + tally.overflowed === troubles)
      this.recent.remember(datagram, side, row);
  }

  /** The far end's port goes first, because users choose their own. With no user, the lower one does. */
  private serviceOf({ protocol, hasPorts, ports }: Datagram, direction: number): number {
    if (!hasPorts) return this.services.ofProtocol(protocol);
    const sourcePort = ports >>> 16;
    const destinationPort = ports & 0xffff;
    const sourceFirst = direction === EITHER ? sourcePort < destinationPort : direction === DOWN;
    return sourceFirst
      ? this.services.ofPorts(protocol, sourcePort, destinationPort)
      : this.services.ofPorts(protocol, destinationPort, sourcePort);
  }

  /** What went wrong in this period so far. */
  warnings(): Record<string, number> {
    const counts = { packetsWithoutFlow: this.flows.missed, packetsWithoutRecord: this.tally.overflowed };
    return Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
  }

  /** Ends the period. The caller clears the tally that it gets before it calls again. */
  turn(): { tally: Tally; warnings: Record<string, number> } {
    const { tally } = this;
    this.drain();
    this.fragments.flush(tally, this.now);
    const warnings = this.warnings();
    this.tally = this.spare;
    this.spare = tally;
    this.flows.clear();
    this.users.forgetAccounts();
    this.recent.forget();
    return { tally, warnings };
  }
}
