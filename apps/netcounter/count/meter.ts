import { type Datagram, DESTINATION, SOURCE } from '../../lib/classify/datagram.ts';
import { mix, OTHER_SEED, SEED } from '../../lib/classify/hash.ts';
import type { Sessions } from '../radius/sessions.ts';
import type { Settings } from '../settings.ts';
import { Flows } from './flows.ts';
import { Fragments } from './fragments.ts';
import { NO_ROW, RecentFlows } from './recent.ts';
import { Moment } from './rows.ts';
import { BUILT_IN, Services } from './services.ts';
import { DOWN, EITHER, keyOf, NOBODY, Tally, UP } from './tally.ts';
import { Users } from './users.ts';

/** Adds each packet to exactly one record. */
export class Meter {
  /** When the packets that are being counted came. The caller sets it. */
  readonly now = new Moment();
  declare tally: Tally;
  /** The other tally: the period before while that is being written, and then the next. */
  declare private spare: Tally;
  declare private readonly users: Users;
  declare private readonly services: Services;
  declare private readonly flows: Flows;
  private readonly fragments = new Fragments();
  private readonly recent = new RecentFlows();

  constructor(sessions: Sessions, { users, services, limits }: Settings) {
    this.users = new Users(sessions, users);
    sessions.onReassign = () => this.recent.forget();
    this.services = new Services(services);
    this.flows = new Flows(limits.flows);
    this.tally = new Tally(limits.records, this.services.names);
    this.spare = new Tally(limits.records, this.services.names);
  }

  /**
   * `side` is the direction as the port tells it, so that a user's address forged on the outside costs
   * the user nothing. With `EITHER` the addresses tell, and between two users the sender is charged.
   */
  count(datagram: Datagram, side: number): void {
    const row = datagram.hasPorts && !datagram.fragment ? this.recent.rowOf(datagram, side) : NO_ROW;
    if (row === NO_ROW) this.classify(datagram, side);
    else this.tally.addTo(row, datagram.bytes, 0, this.now);
  }

  private classify(datagram: Datagram, side: number): void {
    const { tally, users, flows, now } = this;
    if (datagram.version === 0) {
      const service = datagram.malformed ? BUILT_IN.malformed : BUILT_IN['non-ip'];
      tally.add(keyOf(NOBODY, service, side), datagram.linkPayload, 0, now);
      return;
    }

    let direction = side;
    let account = users.accountAt(datagram, side === DOWN ? DESTINATION : SOURCE, tally);
    if (side === EITHER && account !== NOBODY) direction = UP;
    else if (side === EITHER) {
      account = users.accountAt(datagram, DESTINATION, tally);
      if (account !== NOBODY) direction = DOWN;
    }

    if (datagram.fragment && datagram.fragmentOffset > 0) {
      this.fragments.later(datagram, keyOf(account, 0, direction), tally, now);
      return;
    }
    const service = datagram.malformed ? BUILT_IN.malformed : this.serviceOf(datagram, direction);
    const key = keyOf(account, service, direction);
    if (datagram.fragment) this.fragments.first(datagram, service, tally, now);

    const { ports } = datagram;
    // The place does not depend on the user, so the processor can fetch it while it looks the user up.
    const place = mix(datagram.hashAddresses(SEED), ports);
    const fingerprint = mix(mix(datagram.hashAddresses(OTHER_SEED + datagram.protocol), ports), key);
    const troubles = flows.missed + tally.overflowed;
    const row = tally.add(key, datagram.bytes, flows.add(place, fingerprint), now);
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
