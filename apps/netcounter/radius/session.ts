import type { Assignment } from './addresses.ts';
import type { Nas } from './nas.ts';
import type { Request } from './packet.ts';

/** For a time: before all others. */
export const UNKNOWN = 0;

/** Times are milliseconds on the clock of `Sessions`. */
export interface Session {
  /** Our own number for it: nothing that an access server sends is sure to be unique. */
  serial: number;
  nas: Nas;
  id: string;
  user: string;
  station: number;
  port: number;
  began: number;
  /** The same in seconds on the access server's clock, or 0. */
  beganStamp: number;
  /** Its earliest and latest events that we know of. */
  firstHeard: number;
  heard: number;
  /** The highest Acct-Session-Time, and the longest time between two requests, in seconds. */
  age: number;
  interval: number;
  /** "unsure" while there is a sign, but no proof, that it has ended. */
  state: 'open' | 'unsure' | 'stopped';
  claims: Claim[];
}

/** A session's word that it has a prefix. */
export interface Claim extends Assignment {
  session: Session;
  /** It was given the prefix at some time between these two. */
  earliest: number;
  latest: number;
  /** False once it has lost the prefix. The claim is kept, so that repeating it does not look like news. */
  held: boolean;
}

/** A request, placed on our clock. */
export interface Event extends Request {
  nas: Nas;
  /** Without the Acct-Session-Id that RFC 2866 demands, the user's name is the next best thing. */
  id: string;
  time: number;
  /** When its session began, as in `Session`. */
  began: number;
  beganStamp: number;
}

export function newSession(serial: number, nas: Nas, id: string, user: string, heard: number): Session {
  return {
    serial,
    nas,
    id,
    user,
    station: 0,
    port: 0,
    began: UNKNOWN,
    beganStamp: 0,
    firstHeard: heard,
    heard,
    age: 0,
    interval: 0,
    state: 'open',
    claims: [],
  };
}

/** Adds a claim that is not held yet. */
export function addClaim(
  session: Session,
  { prefix, kind }: Assignment,
  earliest: number,
  latest: number,
): Claim {
  const claim = { prefix, kind, session, earliest, latest, held: false };
  // Not `push`, which would reserve room for 16 more.
  session.claims = session.claims.concat(claim);
  return claim;
}
