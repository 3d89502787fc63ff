/** Whose a prefix is when several sessions claim it. */
import { isExclusive } from './addresses.ts';
import { haveAddressInCommon, isSameUser } from './identity.ts';
import { SECOND } from './nas.ts';
import type { Claim, Session } from './session.ts';
import type { Sessions } from './sessions.ts';

/** A shorter overlap of two sessions may be a Stop that was overtaken by the next user's Start. */
const HANDOVER = 5 * SECOND;
/** A session that has missed this many Interim-Updates no longer casts doubt on another. */
const MISSED_UPDATES = 3;
/** RFC 2869, section 5.16, in seconds. */
const SHORTEST_INTERVAL = 60;
const MAX_HOLDERS = 16;

/** A session that is given another's address is given that one's prefixes with it. */
function areExclusive(one: Claim, other: Claim): boolean {
  return (
    (isExclusive(one) && isExclusive(other)) || haveAddressInCommon(one.session.claims, other.session.claims)
  );
}

function wereUpTogether(one: Claim, other: Claim): boolean {
  const [older, newer] = one.latest < other.latest ? [one, other] : [other, one];
  return older.session.heard > newer.latest + HANDOVER;
}

function isOverdue(sessions: Sessions, rival: Session, beside: Session): boolean {
  const interval = rival.interval || beside.interval;
  const allowed = MISSED_UPDATES * Math.max(interval, SHORTEST_INTERVAL) * SECOND;
  return interval > 0 && sessions.silenceOf(rival) > allowed;
}

/** Settles a claim that was made or repeated at `time` against those of other users. */
export function contest(sessions: Sessions, claim: Claim, time: number): void {
  const { prefix, session } = claim;
  const isRival = (other: Claim): boolean => !isSameUser(other.session.user, session.user);
  const holders = sessions.shared.has(prefix) ? [] : sessions.holdersOf(prefix);
  const rivals = holders.filter(isRival);
  // A late request has to stand against those who have come and gone since.
  const former = sessions.formerHolderOf(prefix);
  const opponents = former && time < former.session.heard && isRival(former) ? [...rivals, former] : rivals;
  if (opponents.some((other) => other.earliest > claim.latest && areExclusive(claim, other))) {
    sessions.release(claim);
    return;
  }

  sessions.hold(claim);
  const crowded = holders.length >= MAX_HOLDERS;
  for (const rival of rivals) {
    const exclusive = areExclusive(claim, rival);
    const isOlder = exclusive && rival.latest < claim.earliest;
    // Most likely that session is over and its Stop was lost, but its next request may show otherwise.
    if (isOlder && rival.kind === 'address') rival.session.state = 'unsure';
    if (isOlder || isOverdue(sessions, rival.session, session)) sessions.release(rival);
    else if (!exclusive && (crowded || wereUpTogether(claim, rival))) sessions.share(prefix);
  }
  // Lost Stops must not pile up on one address.
  if (holders.length > MAX_HOLDERS && !sessions.shared.has(prefix)) sessions.release(holders[0]);
}

/** The user of a prefix with these holders, or undefined when that is in doubt. */
export function ownerAmong(holders: Claim[]): string | undefined {
  const sure = holders.findLast(({ session }) => session.state === 'open');
  const user = sure?.session.user;
  return user && holders.every(({ session }) => isSameUser(session.user, user)) ? user : undefined;
}
