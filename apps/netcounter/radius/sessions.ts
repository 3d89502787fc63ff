import { NOTE, type Prefix, PrefixTable, STRIDE } from '../../lib/classify/prefixes.ts';
import { Nas } from './nas.ts';
import { type Claim, newSession, type Session } from './session.ts';

const PREFIXES_PER_SESSION = 4;
/** More than the largest request can carry. */
const SPARE_PREFIXES = 1024;
const MAX_IDLE = 20_000;
const MAX_SERVERS = 65_536;
const SWEEP_STEP = 256;

/** What a journal has to keep: a server, a session, or a prefix that proved to be shared. */
export type Change = Nas | Session | Prefix;

export interface SessionsOptions {
  limit: number;
  timeout?: number;
  /** A time of day, and the milliseconds since. */
  origin: number;
  elapsed: () => number;
}

/** The sessions and who holds which prefix. accounting.ts decides what changes; this keeps it within bounds. */
export class Sessions {
  readonly options: SessionsOptions;
  readonly servers = new Map<string, Nas>();
  /** Those that hold a prefix. The one not heard of for longest comes first. */
  readonly live = new Set<Session>();
  /** The latest of the others, so that their late requests are known for what they are. */
  readonly idle = new Set<Session>();
  /** The claims that are held, by prefix. An entry's notes are cleared when its owner may have changed. */
  readonly table: PrefixTable<Claim[]>;
  /** Prefixes that several users had at once. They are nobody's for as long as anyone holds them. */
  readonly shared = new Set<Prefix>();
  /** Sessions dropped for lack of room. */
  evicted = 0;
  onChange: (change: Change) => void = () => {};
  /** Any number of sessions may be over. */
  onReset: () => void = () => {};
  /** An address may have changed hands. */
  onReassign: () => void = () => {};

  private readonly byId = new Map<string, Session[]>();
  private readonly formerHolders = new Map<Prefix, Claim>();
  private readonly changed = new Set<Session>();
  private origin: number;
  private latest = 0;
  private nextSerial = 0;
  private nextIndex = 0;
  private sweeping = this.live.values();

  constructor(options: SessionsOptions) {
    this.options = options;
    this.origin = options.origin;
    this.table = new PrefixTable(options.limit * PREFIXES_PER_SESSION + SPARE_PREFIXES);
  }

  /** Later than any time given out or restored before, even when the machine's clock went back. */
  now(): number {
    const elapsed = this.options.elapsed();
    this.origin = Math.max(this.origin, this.latest + 0.001 - elapsed);
    this.latest = this.origin + elapsed;
    return this.latest;
  }

  /** It counts from our own start at most, because signs of life are not kept across one. */
  silenceOf(session: Session): number {
    return Math.min(this.now() - session.heard, this.options.elapsed());
  }

  /** Undefined when it is new and there are too many. `index` is for one that is being restored. */
  server(address: string, name: string, sender: string, index = this.nextIndex): Nas | undefined {
    const key = `${address} ${sender} ${name}`;
    if (!this.servers.has(key) && this.servers.size < MAX_SERVERS) {
      const nas = new Nas(index, address, name, sender);
      this.nextIndex = Math.max(this.nextIndex, index + 1);
      this.servers.set(key, nas);
      this.onChange(nas);
    }
    return this.servers.get(key);
  }

  /** Its sessions are dropped one by one as they are met: there may be too many to do at once. */
  reset(nas: Nas, time: number): void {
    if (time <= nas.resetAt) return;
    nas.resetAt = time;
    this.latest = Math.max(this.latest, time);
    this.onChange(nas);
    this.onReset();
    this.onReassign();
  }

  /** `serial` is for a session that is being restored. */
  open(nas: Nas, id: string, user: string, heard: number, serial = this.nextSerial): Session {
    const session = newSession(serial, nas, id, user, heard);
    this.nextSerial = Math.max(this.nextSerial, serial + 1);
    this.byId.set(id, (this.byId.get(id) ?? []).concat(session));
    nas.hasSessions = true;
    this.markChanged(session);
    return session;
  }

  withId(id: string): Session[] {
    return this.byId.get(id)?.filter(({ heard, nas }) => heard > nas.resetAt) ?? [];
  }

  /** The claims on exactly this prefix, oldest first. */
  holdersOf(prefix: Prefix): Claim[] {
    return this.table.ownerOf(prefix)?.filter(({ session }) => !this.dropIfOver(session)) ?? [];
  }

  /** The claim of the last session that stopped while it held this prefix. */
  formerHolderOf(prefix: Prefix): Claim | undefined {
    return this.formerHolders.get(prefix);
  }

  hold(claim: Claim): void {
    if (claim.held) return;
    claim.held = true;
    const entry = this.table.entryOf(claim.prefix);
    if (entry === 0) this.table.add(claim.prefix, [claim]);
    else this.table.owners[entry] = this.table.owners[entry]?.concat(claim);
    this.markChanged(claim.session);
  }

  release(claim: Claim): void {
    if (!claim.held) return;
    claim.held = false;
    const entry = this.table.entryOf(claim.prefix);
    const others = this.table.owners[entry]?.filter((other) => other !== claim) ?? [];
    this.table.owners[entry] = others;
    this.forgetOwner(claim.prefix);
    if (others.length === 0) {
      this.table.remove(claim.prefix);
      this.shared.delete(claim.prefix);
    }
    this.markChanged(claim.session);
  }

  share(prefix: Prefix): void {
    if (this.shared.has(prefix) || this.table.entryOf(prefix) === 0) return;
    this.shared.add(prefix);
    this.forgetOwner(prefix);
    this.onChange(prefix);
  }

  stop(session: Session): void {
    for (const claim of session.claims) if (claim.held) this.formerHolders.set(claim.prefix, claim);
    session.state = 'stopped';
    this.releaseAll(session);
  }

  /** Takes away the claims of a session that holds nothing, and leaves no trace of them. */
  clearClaims(session: Session): void {
    for (const claim of session.claims) {
      if (this.formerHolders.get(claim.prefix) === claim) this.formerHolders.delete(claim.prefix);
    }
    session.claims = [];
  }

  /** Notes a sign of life. It is not worth a write to flash. */
  touch(session: Session, time: number): void {
    session.heard = Math.max(session.heard, time);
    this.latest = Math.max(this.latest, time);
    if (this.live.delete(session)) this.live.add(session);
  }

  markChanged(session: Session): void {
    this.changed.add(session);
  }

  /** Files and reports the sessions that have changed, and makes room. It ends each series of changes. */
  commit(): void {
    const { limit } = this.options;
    // The loop also meets the sessions that it evicts.
    for (const session of this.changed) {
      this.changed.delete(session);
      this.file(session);
      this.onChange(session);
      if (this.changed.size > 0) continue;
      if (this.live.size <= limit && this.table.size <= limit * PREFIXES_PER_SESSION) continue;
      this.evicted++;
      this.releaseAll(this.live.values().next().value as Session);
    }
    if (this.idle.size <= MAX_IDLE) return;
    for (const session of this.idle) if (this.idle.size > MAX_IDLE * 0.9) this.forget(session);
  }

  /** Releases the prefixes of a session whose server has restarted, or that has timed out. */
  dropIfOver(session: Session): boolean {
    const { timeout } = this.options;
    const over = session.heard <= session.nas.resetAt || (!!timeout && this.silenceOf(session) > timeout);
    if (over) this.releaseAll(session);
    return over;
  }

  /** Looks at a few sessions, so that those which are over go even when no packet meets them. */
  sweep(): void {
    for (let step = 0; step < SWEEP_STEP; step++) {
      const { value } = this.sweeping.next();
      if (!value) {
        this.sweeping = this.live.values();
        break;
      }
      this.dropIfOver(value);
    }
    this.commit();
  }

  private releaseAll(session: Session): void {
    for (const claim of session.claims) this.release(claim);
    this.markChanged(session);
  }

  private file(session: Session): void {
    const held = session.claims.filter((claim) => claim.held);
    for (const { prefix } of held) this.forgetOwner(prefix);
    (held.length > 0 ? this.idle : this.live).delete(session);
    (held.length > 0 ? this.live : this.idle).add(session);
  }

  private forgetOwner(prefix: Prefix): void {
    const at = this.table.entryOf(prefix) * STRIDE;
    this.table.entries.fill(0, at + NOTE, at + STRIDE);
    this.onReassign();
  }

  private forget(session: Session): void {
    this.idle.delete(session);
    this.clearClaims(session);
    const others = this.byId.get(session.id)?.filter((other) => other !== session) ?? [];
    if (others.length > 0) this.byId.set(session.id, others);
    else this.byId.delete(session.id);
  }
}
