/** What each accounting request means for the sessions. docs/applications/netcounter.md has the rules. */
import { type Assignment, isExclusive } from './addresses.ts';
import {
  bestMatches,
  HORIZON,
  haveAddressInCommon,
  isContinuation,
  isFromBeforeRestart,
  isFromEarlierSession,
  isFromLaterSession,
  outlivesStop,
  ROUNDING,
} from './identity.ts';
import { type Nas, SECOND } from './nas.ts';
import { contest } from './ownership.ts';
import type { Request } from './packet.ts';
import { addClaim, type Claim, type Event, type Session, UNKNOWN } from './session.ts';
import type { Sessions } from './sessions.ts';

const MAX_RECENT = 8192;
/** Past this, a session's oldest prefixes go unless the request in hand names them. */
const MAX_CLAIMS = 64;

export type Outcome = 'accepted' | 'duplicate' | 'late' | 'ignored';

function eventOf(request: Request, nas: Nas, time: number): Event {
  const { status, sessionId, user, stamp } = request;
  const age = request.age ?? (status === 'start' ? 0 : undefined);
  const began = age === undefined ? UNKNOWN : time - age * SECOND;
  const beganStamp = age === undefined ? 0 : Math.max(0, stamp - age);
  return { ...request, nas, id: sessionId || user, time, began, beganStamp };
}

/** A session has one Framed-IP-Address, with its netmask. Of all other kinds it may have many. */
function goesWithAddress({ kind }: Assignment): boolean {
  return kind === 'address' || kind === 'netmask';
}

function named({ assignments }: Event, { prefix }: Assignment): boolean {
  return assignments.some((assignment) => assignment.prefix === prefix);
}

export class Accounting {
  private readonly sessions: Sessions;
  /** When each authenticator was seen. Two generations make forgetting free. */
  private recent = new Map<string, number>();
  private older = new Map<string, number>();

  constructor(sessions: Sessions) {
    this.sessions = sessions;
  }

  handle(request: Request, sender: string): Outcome {
    const now = this.sessions.now();
    if (this.isRepeat(request.authenticator, now)) return 'duplicate';
    const nas = request.status && this.sessions.server(request.nasAddress, request.nasName, sender);
    if (!nas) return 'ignored';
    const time = nas.timeOf(request, now);
    if (request.status === 'on' || request.status === 'off') {
      // A delay is rounded down, and the first Starts follow within the second.
      this.reset(nas, time < now ? time - SECOND : time);
      return 'accepted';
    }
    const event = eventOf(request, nas, time);
    if (isFromBeforeRestart(event)) return 'late';
    const outcome = event.status === 'stop' ? this.stop(event) : this.startOrUpdate(event);
    this.sessions.commit();
    return outcome;
  }

  private isRepeat(authenticator: string, now: number): boolean {
    const seen = this.recent.get(authenticator) ?? this.older.get(authenticator);
    if (seen !== undefined && now - seen < HORIZON) return true;
    if (this.recent.size >= MAX_RECENT) [this.older, this.recent] = [this.recent, new Map()];
    this.recent.set(authenticator, now);
    return false;
  }

  /** A sender with sessions of its own speaks for a namesake only if they have had a session in common. */
  private reset(restarted: Nas, time: number): void {
    const servers = [...this.sessions.servers.values()];
    const same = servers.filter((nas) => nas.relationTo(restarted) === 'same');
    const isProxy = same.some((nas) => nas.hasOtherSenders) || !same.some((nas) => nas.hasSessions);
    const namesakes = isProxy ? servers.filter((nas) => nas.relationTo(restarted) === 'namesake') : [];
    for (const nas of [...same, ...namesakes]) this.sessions.reset(nas, time);
  }

  private matchesOf(event: Event): Session[] {
    const { sessions } = this;
    const withId = sessions.withId(event.id);
    if (event.sessionId) return bestMatches(event, withId);
    const holders = event.assignments.filter(isExclusive).flatMap(({ prefix }) => sessions.holdersOf(prefix));
    return bestMatches(event, [...new Set([...withId, ...holders.map(({ session }) => session)])]);
  }

  /** Start and Interim-Update both say who holds what, so either makes up for the loss of the other. */
  private startOrUpdate(event: Event): Outcome {
    const matches = this.matchesOf(event);
    const known = matches.at(-1);
    if (!event.user && (matches.length !== 1 || !known?.user)) return 'ignored';
    if (known && isFromEarlierSession(event, known)) return 'late';
    if (known && isFromLaterSession(event, known)) this.restart(known, event);
    else if (known?.state === 'stopped' && !outlivesStop(event, known)) return 'late';
    const session = known ?? this.sessions.open(event.nas, event.id, event.user, event.time);
    this.update(session, event);
    const lost = session.claims.some((claim) => !claim.held && named(event, claim));
    return lost ? 'late' : 'accepted';
  }

  private stop(event: Event): Outcome {
    const { sessions } = this;
    const matches = this.matchesOf(event);
    if (matches.length > 1) {
      for (const session of matches) this.setState(session, 'unsure');
      return 'ignored';
    }
    const [known] = matches;
    if (known && isFromEarlierSession(event, known)) return 'late';
    if (known && isFromLaterSession(event, known)) this.restart(known, event);
    else if (known?.state === 'stopped') return 'duplicate';
    const session = known ?? sessions.open(event.nas, event.id, event.user, event.time);
    // The session's own length tells when it ended, however late the Stop is.
    const ended = known?.began && event.age ? known.began + event.age * SECOND + ROUNDING : event.time;
    this.update(session, { ...event, time: Math.min(event.time, ended) });
    sessions.stop(session);

    // The server that a client roamed from may never send a Stop of its own.
    for (const other of sessions.withId(event.id)) {
      if (other.state === 'stopped' || !isContinuation(event, other)) continue;
      const beganLater = event.began !== UNKNOWN && other.firstHeard > event.began + ROUNDING;
      if (known ? other.heard < known.firstHeard : !beganLater) sessions.stop(other);
    }
    return 'accepted';
  }

  /** The id is in use again. A Start that only brings further addresses belongs to the running session. */
  private restart(session: Session, event: Event): void {
    if (session.state === 'stopped') this.sessions.clearClaims(session);
    else if (session.claims.length > 0 && !haveAddressInCommon(event.assignments, session.claims)) {
      if (event.status === 'start') return;
    }
    Object.assign(session, {
      began: event.began,
      beganStamp: event.beganStamp,
      firstHeard: event.time,
      age: 0,
    });
    for (const claim of session.claims) {
      if (named(event, claim)) [claim.earliest, claim.latest] = [event.began, event.began];
    }
    session.heard = event.time;
    session.user = event.user || session.user;
    this.sessions.markChanged(session);
  }

  private setState(session: Session, state: Session['state']): void {
    if (session.state !== state) this.sessions.markChanged(session);
    session.state = state;
  }

  private update(session: Session, event: Event): void {
    const overtaken = event.time < session.heard - ROUNDING || (event.age ?? session.age) < session.age;
    if (!overtaken) this.setState(session, 'open');
    this.learnBeginning(session, event);
    session.user ||= event.user;
    const fresh = session.user ? this.addClaims(session, event, overtaken) : [];

    session.station = event.station || session.station;
    session.port = event.port || session.port;
    session.age = Math.max(session.age, event.age ?? 0);
    if (event.status === 'interim') {
      const pause = Math.min(event.time - session.heard, this.sessions.silenceOf(session));
      session.interval = Math.max(session.interval, Math.floor(pause / SECOND));
    }
    if (session.nas.sender !== event.nas.sender) {
      session.nas.hasOtherSenders = true;
      event.nas.hasOtherSenders = true;
    }
    this.sessions.touch(session, event.time);

    for (const claim of session.claims) {
      const affirmed = fresh.includes(claim) || (!overtaken && named(event, claim));
      if (claim.held || affirmed) contest(this.sessions, claim, event.time);
    }
  }

  /** Each request gives a time by which the session had begun, and the promptest gives the best. */
  private learnBeginning(session: Session, { began, beganStamp }: Event): void {
    if (began === UNKNOWN) return;
    session.beganStamp ||= beganStamp;
    if (session.began === UNKNOWN) this.sessions.markChanged(session);
    session.began = Math.min(session.began || began, began);
    for (const claim of session.claims) {
      if (claim.earliest === UNKNOWN) [claim.earliest, claim.latest] = [began, began];
    }
  }

  /** Returns the claims that are new. What a request leaves out stays as it was. */
  private addClaims(session: Session, event: Event, overtaken: boolean): Claim[] {
    const isNew = ({ prefix }: Assignment): boolean =>
      !session.claims.some((claim) => claim.prefix === prefix);
    let added = event.assignments.filter(isNew);
    if (added.length === 0) return [];
    const moves = added.some(({ kind }) => kind === 'address') && session.claims.some(goesWithAddress);
    if (moves && overtaken) added = added.filter((assignment) => !goesWithAddress(assignment));

    const unnamed = session.claims.filter((claim) => !named(event, claim));
    const surplus = unnamed.slice(0, Math.max(0, session.claims.length + added.length - MAX_CLAIMS));
    const gone = [...surplus, ...(moves && !overtaken ? unnamed.filter(goesWithAddress) : [])];
    for (const claim of gone) this.sessions.release(claim);
    session.claims = session.claims.filter((claim) => !gone.includes(claim));
    this.sessions.markChanged(session);

    // The first request of a session is taken to name what it has had from the beginning.
    const isFirst = event.time <= session.firstHeard || event.status === 'start';
    return added.map((assignment) => {
      if (isFirst) return addClaim(session, assignment, event.began, event.began || event.time);
      const earliest = moves && goesWithAddress(assignment) ? session.heard : session.began;
      return addClaim(session, assignment, Math.min(earliest, event.time), event.time);
    });
  }
}
