/**
 * The lines of the sessions file, each a JSON array. Format 1 has "nas", "put" and "end". Format 2 adds
 * "session" and "shared", which say all, and goes on writing "put" and "end" for a unit that rolls back.
 * A reader of format 1 skips the lines that it does not know, and rewrites the file before it adds to it.
 */
import { type Prefix, versionOf } from '../../lib/classify/prefixes.ts';
import { type Assignment, KINDS, type Kind } from './addresses.ts';
import { Nas, SECOND } from './nas.ts';
import { ownerAmong } from './ownership.ts';
import { addClaim, type Session, UNKNOWN } from './session.ts';
import type { Change, Sessions } from './sessions.ts';

export const FIRST_LINE = '["netcounter sessions",1]';
export const FORMAT_LINE = '["format",2]';

type SavedClaim = [prefix: Prefix, kind: Kind, earliest: number, latest: number, held: boolean];
type SessionLine = [
  kind: 'session',
  serial: number,
  nas: number,
  id: string,
  user: string,
  state: Session['state'],
  station: number,
  port: number,
  began: number,
  beganStamp: number,
  firstHeard: number,
  heard: number,
  claims: SavedClaim[],
];
type Line =
  | [kind: 'format', version: number]
  | [kind: 'nas', index: number, address: string, name: string, sender: string, resetAt: number]
  | [kind: 'put', key: string, user: string, prefixes: string, heard: number, stamp: number]
  | [kind: 'end', key: string, user: string, at: number, stamp: number]
  | [kind: 'shared', prefix: Prefix]
  | SessionLine;

const SHAPES: Record<Line[0], string> = {
  format: 'string,number',
  nas: 'string,number,string,string,string,number',
  put: 'string,string,string,string,number,number',
  end: 'string,string,string,number,number',
  shared: 'string,string',
  session: 'string,number,number,string,string,string,number,number,number,number,number,number,object',
};
const CLAIM_SHAPE = 'string,string,number,number,boolean';
const PREFIX = /^([0-9a-f]{8}\/([12]?\d|3[0-2])|[0-9a-f]{32}\/(\d\d?|1[01]\d|12[0-8]))$/;

const shapeOf = (fields: unknown[]): string => fields.map((field) => typeof field).join();

function isClaim(claim: SavedClaim): boolean {
  return shapeOf(claim) === CLAIM_SHAPE && PREFIX.test(claim[0]) && KINDS.includes(claim[1]);
}

function parseLine(text: string): Line | undefined {
  try {
    const line: Line = JSON.parse(text);
    if (shapeOf(line) !== SHAPES[line[0]]) return undefined;
    if (line[0] === 'put')
      return line[3].split(' ').every((prefix) => PREFIX.test(prefix)) ? line : undefined;
    return line[0] !== 'session' || line[12].every(isClaim) ? line : undefined;
  } catch {
    return undefined;
  }
}

function sessionLines(sessions: Sessions, session: Session): Line[] {
  const { serial, nas, id, user, state, station, port, began, beganStamp, firstHeard, heard } = session;
  const claims = session.claims.map(
    ({ prefix, kind, earliest, latest, held }): SavedClaim => [prefix, kind, earliest, latest, held],
  );
  const isOwn = (prefix: Prefix): boolean =>
    !sessions.shared.has(prefix) && ownerAmong(sessions.table.ownerOf(prefix) ?? []) !== undefined;
  const own = session.claims.filter(({ prefix, held }) => held && isOwn(prefix)).map(({ prefix }) => prefix);
  const key = `${nas.index} ${id}`;
  return [
    [
      'session',
      serial,
      nas.index,
      id,
      user,
      state,
      station,
      port,
      began,
      beganStamp,
      firstHeard,
      heard,
      claims,
    ],
    own.length > 0
      ? ['put', key, user, own.sort().join(' '), heard, 0]
      : ['end', key, user, state === 'stopped' ? heard : 0, 0],
  ];
}

export function linesOf(sessions: Sessions, change: Change): string[] {
  let lines: Line[];
  if (typeof change === 'string') lines = [['shared', change]];
  else if (change instanceof Nas) {
    lines = [['nas', change.index, change.address, change.name, change.sender, change.resetAt]];
  } else lines = sessionLines(sessions, change);
  return lines.map((line) => JSON.stringify(line));
}

/** Format 1 does not say which attribute a prefix came from. */
function assignmentOf(prefix: Prefix): Assignment {
  if (versionOf(prefix) === 4) return { prefix, kind: prefix.endsWith('/32') ? 'address' : 'route' };
  if (prefix.endsWith('/128')) return { prefix, kind: 'address6' };
  return { prefix, kind: prefix.endsWith('/64') ? 'prefix' : 'delegated' };
}

/** Builds sessions from the lines of one file, or from those that another instance sends. */
export class LineReader {
  format = 1;
  private readonly sessions: Sessions;
  private readonly servers = new Map<number, Nas>();
  /** By serial number, or by the key of format 1. */
  private readonly known = new Map<number | string, Session>();

  constructor(sessions: Sessions) {
    this.sessions = sessions;
  }

  /** False for a damaged line. */
  read(text: string): boolean {
    const line = parseLine(text);
    if (!line) return false;
    if (line[0] === 'format') this.format = line[1];
    else if (line[0] === 'nas') {
      const [, index, address, name, sender, resetAt] = line;
      const nas = this.sessions.server(address, name, sender, index);
      if (nas) this.sessions.reset(nas, resetAt);
      if (nas) this.servers.set(index, nas);
    } else if (line[0] === 'shared') this.sessions.share(line[1]);
    else if (line[0] === 'session') this.restore(line);
    else if (this.format === 1 && line[0] === 'put') this.put(line[1], line[2], line[3].split(' '), line[4]);
    else if (this.format === 1 && line[0] === 'end') this.end(line[1], line[2], line[3]);
    this.sessions.commit();
    return true;
  }

  /** After the last line. A clock that has gone back cannot tell how long ago the sessions began. */
  finish(): void {
    const { sessions } = this;
    const { origin, elapsed } = sessions.options;
    if (sessions.now() - (origin + elapsed()) < SECOND) return;
    for (const session of this.known.values()) {
      session.began = UNKNOWN;
      for (const claim of session.claims) claim.earliest = UNKNOWN;
    }
  }

  private restore(line: SessionLine): void {
    const [, serial, index, id, user, state, station, port, began, beganStamp, firstHeard, heard, claims] =
      line;
    const session = this.renew(serial, this.servers.get(index), id, user, heard);
    if (!session) return;
    Object.assign(session, { state, station, port, began, beganStamp, firstHeard });
    this.replaceClaims(session, claims);
  }

  /** In format 1 a session that is put takes the place of all that had one of its prefixes. */
  private put(key: string, user: string, prefixes: Prefix[], heard: number): void {
    const session = this.renewByKey(key, user, heard);
    if (!session) return;
    for (const prefix of prefixes) {
      for (const holder of this.sessions.table.ownerOf(prefix) ?? []) this.replaceClaims(holder.session, []);
    }
    session.state = 'open';
    this.replaceClaims(
      session,
      prefixes.map((prefix) => [prefix, assignmentOf(prefix).kind, UNKNOWN, heard, true]),
    );
  }

  /** An end at no time is a time-out or an eviction, which the next Interim-Update undoes. */
  private end(key: string, user: string, at: number): void {
    const session = this.renewByKey(key, user, at);
    if (!session) return;
    session.state = at > 0 ? 'stopped' : 'open';
    this.replaceClaims(session, []);
  }

  private renewByKey(key: string, user: string, heard: number): Session | undefined {
    const nas = this.servers.get(Number.parseInt(key, 10));
    return this.renew(key, nas, key.slice(key.indexOf(' ') + 1), user, heard);
  }

  private renew(
    key: number | string,
    nas: Nas | undefined,
    id: string,
    user: string,
    heard: number,
  ): Session | undefined {
    if (!nas) return undefined;
    const { sessions } = this;
    let session = this.known.get(key);
    // An idle session may have been forgotten since, for lack of room.
    const isKept = (one: Session): boolean => sessions.live.has(one) || sessions.idle.has(one);
    if (this.known.size > 2 * (sessions.live.size + sessions.idle.size))
      for (const [other, one] of this.known) if (!isKept(one)) this.known.delete(other);
    if (!session || !isKept(session)) {
      session = sessions.open(nas, id, user, heard, typeof key === 'number' ? key : undefined);
      this.known.set(key, session);
    }
    session.user = user;
    sessions.touch(session, heard);
    sessions.markChanged(session);
    return session;
  }

  /** The new ones first, so that a prefix which stays is never without a holder, and stays shared. */
  private replaceClaims(session: Session, claims: SavedClaim[]): void {
    const before = session.claims;
    session.claims = [];
    for (const [prefix, kind, earliest, latest, held] of claims) {
      const claim = addClaim(session, { prefix, kind }, earliest, latest);
      if (held) this.sessions.hold(claim);
    }
    for (const claim of before) this.sessions.release(claim);
  }
}
