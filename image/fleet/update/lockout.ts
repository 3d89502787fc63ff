/** What the host can see of a change that would put a unit out of its operator's reach. */
import { isIPv4 } from 'node:net';
import { hostOf } from '../../../apps/lib/addresses.ts';
import type { Management } from '../../../boards/board.ts';
import { publicKeyText, type Signer } from '../../../overlay/formats/keys.ts';
import {
  type Access,
  managementOf,
  routeProblems,
  whyUnreachable,
} from '../../../overlay/formats/management.ts';
import { DESCRIBE_PATH, type Description } from '../../../overlay/formats/requests.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { type FullStatus, type Question, Remote } from './remote.ts';

const MAX_SHOWN = 10;

export function trustsAny(trusted: string[], keys: Signer[]): boolean {
  return keys.some((key) => trusted.includes(publicKeyText(key)));
}

export function insistOnProtocol({ version, update }: FullStatus): void {
  if (!update.protocol)
    throw new Failure(`it runs ${version}, which is too old for this command; update it first`);
}

export async function describe(
  remote: Remote,
  keys: Signer[],
  secret: Question['secret'] = true,
): Promise<Description> {
  return (await remote.ask({ path: DESCRIBE_PATH, keys, secret })).description as Description;
}

export function* keyLockouts({ update }: Access, keys: Signer[]): Iterable<string> {
  if (update.keys.length === 0) yield 'it trusts no key, so nothing could update it again';
  else if (!trustsAny(update.keys, keys))
    yield `it trusts none of the keys given with --key, only ${update.keys.join(', ')}`;
}

/** `peer` is the operator's address, as the unit sees it. */
export function* routeLockouts(after: Management | undefined, peer: string): Iterable<string> {
  if (!after) return yield 'it leaves the unit with no management address';
  const why = after.address && !/^(127\.|::1$)/.test(peer) && whyUnreachable(peer.split('%')[0], after);
  if (why) yield `the unit could not answer ${peer}: ${why}`;
}

const placeOf = ({ address, port }: Management): string =>
  `${address ? hostOf(address) : 'DHCP'} port ${port}`;

/** For another image under the unit's own settings. An older unit gives no description. */
export function* imageLockouts(after: Access, keys: Signer[], unit?: Description): Iterable<string> {
  yield* keyLockouts(after, keys);
  if (after.ports && !after.ports.management) return yield 'it has no management port';
  const [was, will] = [unit?.board, after].map((board) => board && managementOf(board, unit?.record));
  if (!unit || !was) return;
  yield* routeLockouts(will, unit.peer);
  if (!will) return;
  if (placeOf(was) !== placeOf(will)) yield `it moves the unit from ${placeOf(was)} to ${placeOf(will)}`;
  const known = [...routeProblems(was, unit.board.update.channel)].map(({ message }) => message);
  for (const { message } of routeProblems(will, after.update.channel))
    if (!known.includes(message)) yield message.replace(/\.$/, '');
}

/** Where to look for the unit afterwards. Behind a tunnel or NAT its own address is of no use. */
export function newPlace(
  remote: Remote,
  unit: Description,
  after: Management | undefined,
): Remote | undefined {
  if (!after || remote.address !== unit.address) return undefined;
  const address = after.address ? hostOf(after.address) : unit.address;
  if (address === unit.address && after.port === managementOf(unit.board, unit.record)?.port)
    return undefined;
  return new Remote(`${isIPv4(address) ? address : `[${address}]`}:${after.port}`);
}

/** Each of `lockouts` is a line that names its subject. */
export function refuseLockouts(lockouts: string[], handOver: boolean | undefined): void {
  if (lockouts.length === 0 || handOver) return;
  const more = lockouts.length > MAX_SHOWN ? [`And ${lockouts.length - MAX_SHOWN} more.`] : [];
  throw new BadInput(
    [...lockouts.slice(0, MAX_SHOWN).map((line) => `${line}.`), ...more].join('\n'),
    'Nothing was changed. If this is meant, pass --hand-over.',
  );
}
