/** What the journal says once an attempt has ended. */
import type { Outcome } from '../formats/requests.ts';
import { type Pending, type Rejection, type UpdateRecord, withRejection } from './journal.ts';
import type { Rejected } from './trial.ts';

/** A trial that ends without a verdict may have met a power cut, so a channel tries it once more. */
const RETRIES = 1;
/** An older agent in the other slot cannot space its tries out, so it gets no more than this many. */
const DOUBTFUL_TRIES = 5;

function rejectionAfter(content: string, failed: boolean, doubtful: boolean, earlier?: Rejection): Rejection {
  if (failed && !doubtful) return { content, tries: 0 };
  const isFinal = earlier && !earlier.doubts && earlier.tries <= 0;
  if (isFinal) return earlier;
  if (!doubtful) return { content, tries: earlier && !earlier.doubts ? earlier.tries - 1 : RETRIES };
  const doubts = (earlier?.doubts ?? 0) + 1;
  return { content, tries: Number(doubts < DOUBTFUL_TRIES), doubts };
}

/** `running` is the `contentId` of the slot that concludes. Without `rejected`, the attempt was kept. */
export function concluded(
  { rejectedBundles }: UpdateRecord,
  { id, version, slot, content, failure }: Pending,
  running: string,
  rejected?: Rejected,
): UpdateRecord & { last: Outcome } {
  const kind = content ? 'update' : 'rollback';
  const result = rejected ? 'rolled-back' : 'kept';
  const last: Outcome = { id, version, slot, kind, result, reason: rejected?.reason };
  if (!rejected) {
    const others = rejectedBundles.filter((rejection) => rejection.content !== running);
    return { pending: undefined, last, rejectedBundles: others };
  }
  if (!content) return { pending: undefined, last, rejectedBundles };
  const earlier = rejectedBundles.find((rejection) => rejection.content === content);
  const rejection = rejectionAfter(content, failure !== undefined, rejected.doubtful === true, earlier);
  return { pending: undefined, last, rejectedBundles: withRejection(rejectedBundles, rejection) };
}
