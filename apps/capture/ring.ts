/** A ring of capture files. It writes in the background, so that slow flash never holds frames up. */
import { mkdirSync, readdirSync } from 'node:fs';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { join } from 'node:path';

const SERIAL_DIGITS = 8;

export interface RingOptions {
  folder: string;
  /** The start of each file's name. */
  prefix: string;
  fileSize: number;
  files: number;
  /** What each file begins with. */
  header: Buffer;
  /** Hears of frames that could not be stored. */
  lost(frames: number, cause: Error): void;
}

export class FileRing {
  /** Bytes that wait to be written. */
  backlog = 0;
  readonly #options: RingOptions;
  /** Oldest first. Those of earlier runs count too. */
  readonly #serials: number[];
  #file: FileHandle | undefined;
  #size = 0;
  #work: Promise<void> = Promise.resolve();

  constructor(options: RingOptions) {
    this.#options = options;
    mkdirSync(options.folder, { recursive: true, mode: 0o700 });
    const pattern = new RegExp(`^${options.prefix}(\\d{${SERIAL_DIGITS},})\\.pcapng$`);
    const serials = readdirSync(options.folder).flatMap((name) => pattern.exec(name)?.[1] ?? []);
    this.#serials = serials.map(Number).sort((one, other) => one - other);
  }

  /** `bytes` is whole blocks, and becomes the ring's. */
  add(bytes: Buffer, frames: number): void {
    this.backlog += bytes.length;
    this.#work = this.#work.then(async () => {
      await this.#store(bytes).catch((cause) => this.#options.lost(frames, cause));
      this.backlog -= bytes.length;
    });
  }

  /** The files, oldest first, once all that was added is in them. */
  async paths(): Promise<string[]> {
    await this.#work;
    return this.#serials.map((serial) => this.#path(serial));
  }

  async close(): Promise<void> {
    await this.#work;
    await this.#closeFile();
  }

  #path(serial: number): string {
    const { folder, prefix } = this.#options;
    return join(folder, `${prefix}${String(serial).padStart(SERIAL_DIGITS, '0')}.pcapng`);
  }

  /** On a full disk, old files make room. */
  async #store(bytes: Buffer): Promise<void> {
    for (;;) {
      try {
        return await this.#write(bytes);
      } catch (error) {
        await this.#file?.truncate(this.#size).catch(() => {});
        const isFull = (error as NodeJS.ErrnoException).code === 'ENOSPC';
        const holdsFrames = this.#serials.length > 1 || this.#size > 0;
        if (!isFull || !holdsFrames) throw error;
        if (this.#serials.length === 1) await this.#closeFile();
        await this.#removeOldest();
      }
    }
  }

  async #write(bytes: Buffer): Promise<void> {
    const { fileSize, files, header } = this.#options;
    if (this.#size > 0 && this.#size + bytes.length > fileSize) await this.#closeFile();
    if (!this.#file) {
      const serial = (this.#serials.at(-1) ?? 0) + 1;
      while (this.#serials.length >= files) await this.#removeOldest();
      this.#file = await open(this.#path(serial), 'a', 0o600);
      this.#serials.push(serial);
    }
    const whole = this.#size === 0 ? Buffer.concat([header, bytes]) : bytes;
    await this.#file.appendFile(whole);
    this.#size += whole.length;
  }

  async #removeOldest(): Promise<void> {
    await rm(this.#path(this.#serials[0]), { force: true });
    this.#serials.shift();
  }

  async #closeFile(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    this.#size = 0;
    await file?.close();
  }
}
