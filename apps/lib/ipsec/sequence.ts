/** Sequence numbers that outlive the process. docs/applications/ipsec.md has the argument, and the file's format. */
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { messageOf, writeWhole } from '../files.ts';

export const LAST_SEQUENCE = 2 ** 32 - 1;
/** A start costs this many numbers at most. Steady traffic doubles it, to spare the flash. */
const FIRST_LEASE = 2 ** 16;
const LONGEST_LEASE = 2 ** 22;
const FORMAT = /^(nettap-esp 1 (\d{1,10})) ([0-9a-f]+)\n$/;

/** One number on the data partition. It belongs to a key, whatever that key's SPI or tunnel is called. */
export class SequenceFile {
  readonly #path: string;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(folder: string, key: Buffer, direction: 'sent' | 'received') {
    const name = createHash('sha256').update('nettap-esp').update(key).digest('hex').slice(0, 32);
    this.#path = join(folder, `esp-${name}.${direction}`);
  }

  /** 0 for a new key. */
  async read(): Promise<number> {
    const text = await readFile(this.#path, 'latin1').catch((error) =>
      error.code === 'ENOENT' ? undefined : Promise.reject(error),
    );
    if (text === undefined) return 0;
    const [, line, digits, check] = FORMAT.exec(text) ?? [];
    if (line && crc32(line).toString(16) === check) return Number(digits);
    throw new Error(
      `${this.#path} is damaged, so it is unknown which nonces were used. Give the tunnel new keys.`,
    );
  }

  /** Resolves once the number would survive a power cut. Writes happen in the order of the calls. */
  write(value: number): Promise<void> {
    const line = `nettap-esp 1 ${value}`;
    const written = this.#writing.then(() =>
      writeWhole(this.#path, [`${line} ${crc32(line).toString(16)}\n`]),
    );
    this.#writing = written.catch(() => {});
    return written;
  }
}

/** Hears of a write that failed, and calls `retry` when it is worth another try. */
type OnFailure = (problem: string, retry: () => void) => void;

/** Hands out a number only after the card has recorded that it may have been used. */
export class Sequence {
  #last: number;
  /** What the card says. */
  #limit: number;
  #lease = FIRST_LEASE;
  #renewing = false;
  readonly #file: SequenceFile;
  readonly #failed: OnFailure;

  static async start(file: SequenceFile, failed: OnFailure): Promise<Sequence> {
    const sequence = new Sequence(file, await file.read(), failed);
    await sequence.#renew();
    return sequence;
  }

  private constructor(file: SequenceFile, last: number, failed: OnFailure) {
    this.#file = file;
    this.#last = last;
    this.#limit = last;
    this.#failed = failed;
  }

  get left(): number {
    return LAST_SEQUENCE - this.#last;
  }

  /** Undefined when the key is spent, or the card has not kept up. */
  next(): number | undefined {
    if (this.#limit - this.#last < this.#lease / 2 && this.#limit < LAST_SEQUENCE && !this.#renewing) {
      const done = (): void => {
        this.#renewing = false;
      };
      this.#renewing = true;
      this.#lease = Math.min(2 * this.#lease, LONGEST_LEASE);
      this.#renew().then(done, (error) => this.#failed(messageOf(error), done));
    }
    return this.#last < this.#limit ? ++this.#last : undefined;
  }

  async #renew(): Promise<void> {
    const limit = Math.min(this.#limit + this.#lease, LAST_SEQUENCE);
    await this.#file.write(limit);
    this.#limit = limit;
  }
}
