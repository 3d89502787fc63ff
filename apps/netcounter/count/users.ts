import type { Datagram } from '../../lib/classify/datagram.ts';
import { NOTE, type Prefix, PrefixTable, STRIDE } from '../../lib/classify/prefixes.ts';
import { isExclusive } from '../radius/addresses.ts';
import { ownerAmong } from '../radius/ownership.ts';
import type { Claim } from '../radius/session.ts';
import type { Sessions } from '../radius/sessions.ts';
import { IN_DOUBT, NOBODY, type Tally } from './tally.ts';

/** Each prefix notes its user's account, and the edition of the accounts that the note is from. */
const ACCOUNT = NOTE;
const EDITION = NOTE + 1;
/** In a noted account: the prefix may be a whole network's, so the static table goes first. */
const YIELDS = 1 << 30;

/** Tells whose an address is: a RADIUS session's, or else a user's from the static table. */
export class Users {
  declare private readonly sessions: Sessions;
  declare private readonly fixed: PrefixTable<string>;
  private edition = 1;

  constructor(sessions: Sessions, fixed: Map<Prefix, string>) {
    this.sessions = sessions;
    sessions.onReset = () => this.forgetAccounts();
    this.fixed = new PrefixTable(fixed.size);
    for (const [prefix, user] of fixed) this.fixed.add(prefix, user);
  }

  /** The one of the two tables that is more likely to be out of the processor's cache. */
  get largerTable(): PrefixTable<unknown> {
    return this.fixed.size > this.sessions.table.size ? this.fixed : this.sessions.table;
  }

  /** The account in `tally` of the user who holds the datagram's address at `at`. */
  accountAt(datagram: Datagram, at: number, tally: Tally): number {
    const { table } = this.sessions;
    const entry = table.match(datagram.version, datagram.addresses, at);
    if (entry === 0) return this.fixedAccountAt(datagram, at, tally);
    if (table.entries[entry * STRIDE + EDITION] !== this.edition && !this.noteSession(entry, tally)) {
      return this.accountAt(datagram, at, tally);
    }
    const account = table.entries[entry * STRIDE + ACCOUNT];
    return account < YIELDS ? account : this.fixedAccountAt(datagram, at, tally) || account - YIELDS;
  }

  /** False when the entry's sessions turn out to be over. It is then gone. */
  private noteSession(entry: number, tally: Tally): boolean {
    const { sessions } = this;
    const [{ prefix }] = sessions.table.owners[entry] as Claim[];
    let account = NOBODY | YIELDS;
    if (!sessions.shared.has(prefix)) {
      const holders = sessions.holdersOf(prefix);
      if (holders.length === 0) return false;
      const user = ownerAmong(holders);
      if (user === undefined) account = IN_DOUBT | (holders.some(isExclusive) ? 0 : YIELDS);
      else account = tally.accountOf(user) | (holders[0].kind === 'netmask' ? YIELDS : 0);
    }
    this.note(sessions.table, entry, account);
    return true;
  }

  private fixedAccountAt(datagram: Datagram, at: number, tally: Tally): number {
    const { fixed } = this;
    const entry = fixed.match(datagram.version, datagram.addresses, at);
    if (entry === 0) return NOBODY;
    if (fixed.entries[entry * STRIDE + EDITION] !== this.edition) {
      this.note(fixed, entry, tally.accountOf(fixed.owners[entry] as string));
    }
    return fixed.entries[entry * STRIDE + ACCOUNT];
  }

  private note({ entries }: PrefixTable<unknown>, entry: number, account: number): void {
    entries[entry * STRIDE + ACCOUNT] = account;
    entries[entry * STRIDE + EDITION] = this.edition;
  }

  /** Makes every address be looked at afresh, in no time however many there are. */
  forgetAccounts(): void {
    this.edition++;
  }
}
