/** Remembers each unit's own key from the first time that secrets were sent to it, as SSH does for hosts. */
import { appendFileSync, existsSync, mkdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { readText } from '../../../apps/lib/config/decode.ts';
import { publicKeyText, type Signer } from '../../../overlay/formats/keys.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import type { Remote } from './remote.ts';

const FILE_LIMIT = 50_000_000;

function knownUnitsFile(): string {
  const { NETTAP_KNOWN_UNITS, XDG_CONFIG_HOME } = process.env;
  return NETTAP_KNOWN_UNITS || join(XDG_CONFIG_HOME || join(homedir(), '.config'), 'nettap', 'known-units');
}

/** A line is a host, a signing key and a fingerprint, and the last one counts. Fleets may share addresses, but not keys. */
export class KnownUnits {
  readonly #file = knownUnitsFile();
  readonly #keys: string[];
  readonly #lines: string[][];

  constructor(keys: Signer[]) {
    this.#keys = keys.map(publicKeyText);
    const text = existsSync(this.#file) ? readText(this.#file, FILE_LIMIT) : '';
    this.#lines = text.split('\n').map((line) => line.trim().split(/\s+/));
  }

  fingerprintOf({ authority }: Remote): string | undefined {
    return this.#lines.findLast(([host, key]) => host === authority && this.#keys.includes(key))?.[2];
  }

  /** Throws unless this is the unit that is expected there, or none is. */
  check(
    remote: Remote,
    fingerprint: string,
    expected: string | undefined = this.fingerprintOf(remote),
  ): void {
    if (expected === undefined || expected === fingerprint) return;
    throw new Failure(
      `it shows the identity ${fingerprint}, not ${expected}, so nothing was sent. ` +
        'If it was flashed again or another unit has its address, pass the new one with --identity',
    );
  }

  remember(remote: Remote, fingerprint: string): void {
    const isKnown = (key: string): boolean =>
      this.#lines.findLast((line) => line[0] === remote.authority && line[1] === key)?.[2] === fingerprint;
    const lines = this.#keys
      .filter((key) => !isKnown(key))
      .map((key) => [remote.authority, key, fingerprint]);
    if (lines.length === 0) return;
    this.#lines.push(...lines);
    try {
      mkdirSync(dirname(this.#file), { recursive: true });
      appendFileSync(this.#file, `\n${lines.map((line) => line.join(' ')).join('\n')}`);
      note(`${remote.host} has the identity ${fingerprint}, which ${this.#file} now holds.`);
    } catch (error) {
      note(`The identity of ${remote.host} is not remembered: ${(error as Error).message}`);
    }
  }
}

export function readIdentity(text: string | undefined): string | undefined {
  if (text === undefined || /^SHA256:[A-Za-z0-9+/]{43}$/.test(text)) return text;
  throw new BadInput('--identity must be "SHA256:" and 43 characters, as the unit prints it on its console.');
}
