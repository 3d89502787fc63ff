/** Which session a request belongs to. No attribute decides alone: each may be reused, missing or respelt. */
import { type Assignment, isExclusive } from './addresses.ts';
import { SECOND } from './nas.ts';
import { type Event, type Session, UNKNOWN } from './session.ts';

/** How long after an event a sender or its proxy is taken to go on repeating it. */
export const HORIZON = 300 * SECOND;
/** How late a request may be without saying so (RFC 5080, section 2.2.1). */
const UNDECLARED_DELAY = 30 * SECOND;
/** Two times that were each cut to whole seconds. */
export const ROUNDING = 1.5 * SECOND;
/** A server may count a session's time from the login, a little before its Start. */
const LOGIN_TIME = 5 * SECOND;
const FEW_CANDIDATES = 32;

function partsOf(user: string): { name: string; realm?: string } {
  const [, before, name, after] = /^(?:(.*)[\\/])?(.*?)(?:@([^@]*))?$/s.exec(user.toLowerCase()) as string[];
  return { name, realm: after ?? before };
}

/** Proxies add and strip realms, and change case. Two different realms are two users. */
export function isSameUser(one: string, other: string): boolean {
  if (one === other) return true;
  const [a, b] = [partsOf(one), partsOf(other)];
  return a.name === b.name && (a.realm === undefined || b.realm === undefined || a.realm === b.realm);
}

export function haveAddressInCommon(some: Assignment[], others: Assignment[]): boolean {
  return some.some((one) => isExclusive(one) && others.some(({ prefix }) => prefix === one.prefix));
}

/** 1 for an attribute that agrees, -1 for one that differs, and 0 when either side lacks it. */
type Vote = number;

function userVote({ user }: Event, session: Session): Vote {
  if (!user || !session.user) return 0;
  if (user === session.user) return 1;
  return isSameUser(user, session.user) ? 0.5 : -1;
}

function addressVote({ assignments }: Event, { claims }: Session): Vote {
  if (haveAddressInCommon(assignments, claims)) return 1;
  const isAddress = ({ kind }: Assignment): boolean => kind === 'address';
  return assignments.some(isAddress) && claims.some(isAddress) ? -1 : 0;
}

function checksumVote(one: number, other: number): Vote {
  if (one === 0 || other === 0) return 0;
  return one === other ? 1 : -1;
}

function beganTogether(event: Event, session: Session): boolean {
  if (event.began === UNKNOWN || session.began === UNKNOWN) return false;
  const byStamps = event.beganStamp > 0 && session.beganStamp > 0;
  const tolerance = event.age === undefined ? 0 : 1;
  if (byStamps && Math.abs(event.beganStamp - session.beganStamp) <= tolerance) return true;
  return Math.abs(event.began - session.began) < (event.age === undefined ? SECOND : ROUNDING);
}

/** Above 0 when the request may be this session's. */
function likeness(event: Event, session: Session): number {
  const server = event.nas.relationTo(session.nas);
  if (server === 'other') return 0;
  const user = userVote(event, session);
  const address = addressVote(event, session);
  const station = checksumVote(event.station, session.station);
  const began = Number(beganTogether(event, session));
  if (event.status === 'start' && Math.min(user, address, station) < 0) return 0;
  // A Stop under another name at worst leaves traffic unbilled. An update would bill it to the wrong user.
  if (event.status === 'interim' && user < 0 && (address < 0 || (station <= 0 && !began))) return 0;
  // Clients roam between ports, and many sessions begin in one second, so these count for less.
  const weak = Number(server === 'same') + checksumVote(event.port, session.port) + began / 2;
  return 2 * (user + address + station) + weak;
}

/** Some servers give all sessions one id. Most can be ruled out in far less time than `likeness` takes. */
function shortlist(event: Event, candidates: Session[]): Session[] {
  if (candidates.length <= FEW_CANDIDATES) return candidates;
  const likely = candidates.filter(
    ({ user, station, claims }) =>
      user === event.user ||
      checksumVote(event.station, station) > 0 ||
      haveAddressInCommon(event.assignments, claims),
  );
  return likely.length === 0 && event.status === 'stop' ? candidates : likely;
}

/** Of the sessions with the request's id, those that fit it best. Several mean that it is ambiguous. */
export function bestMatches(event: Event, candidates: Session[]): Session[] {
  let best: Session[] = [];
  let most = 0;
  for (const session of shortlist(event, candidates)) {
    const score = likeness(event, session);
    if (score > most) [best, most] = [[session], score];
    else if (score === most && score > 0) best.push(session);
  }
  const holding = best.filter(({ claims }) => claims.some(({ held }) => held));
  return holding.length > 0 ? holding : best.slice(-1);
}

/** The same user with the same id and address, whichever server tells of it: a client that has roamed. */
export function isContinuation(event: Event, session: Session): boolean {
  return haveAddressInCommon(event.assignments, session.claims) && userVote(event, session) > 0;
}

/** Whether the session began before its server restarted. If it is still heard of much later, it outlived that. */
export function isFromBeforeRestart({ nas, time, began }: Event): boolean {
  return (
    time <= nas.resetAt ||
    (began !== UNKNOWN && began < nas.resetAt - ROUNDING && time - nas.resetAt < HORIZON)
  );
}

/** Whether the request is from an earlier session that had all the same attributes. */
export function isFromEarlierSession(event: Event, session: Session): boolean {
  if (beganTogether(event, session)) return false;
  if (session.began === UNKNOWN) return event.status === 'stop' && event.time < session.firstHeard - ROUNDING;
  const lasted = event.time - session.began;
  if (event.age === undefined) return lasted < (event.status === 'start' ? -UNDECLARED_DELAY : -ROUNDING);
  const excess = event.age * SECOND - lasted;
  return lasted < HORIZON && excess > Math.min(UNDECLARED_DELAY, LOGIN_TIME + lasted);
}

/** Whether the request is from a later session that has all the same attributes. */
export function isFromLaterSession(event: Event, session: Session): boolean {
  if (event.began === UNKNOWN || beganTogether(event, session)) return false;
  const pause = event.began - session.heard;
  // Without a beginning to compare with, this may be the Start that a Stop overtook.
  if (session.began === UNKNOWN) return pause >= (event.stamp > 0 ? SECOND : UNDECLARED_DELAY);
  const dated = event.stamp > 0 || event.delay !== undefined;
  return dated ? pause > -ROUNDING && event.began > session.began : pause > UNDECLARED_DELAY;
}

/** Whether a request of a stopped session shows that the Stop was not its end. */
export function outlivesStop(event: Event, session: Session): boolean {
  if (event.status !== 'interim') return false;
  const pause = event.time - session.heard;
  if (event.age !== undefined) return event.age > session.age && pause > HORIZON;
  return pause >= (event.stamp > 0 ? SECOND : HORIZON);
}
