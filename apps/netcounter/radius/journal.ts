import { existsSync, readFileSync, renameSync } from 'node:fs';
import { appendFile, rm } from 'node:fs/promises';
import { messageOf, writeWhole } from '../../lib/files.ts';
import { FIRST_LINE, FORMAT_LINE, LineReader, linesOf } from './lines.ts';
import { merge } from './merge.ts';
import { type Change, Sessions } from './sessions.ts';

const LINES_PER_WRITE = 500;
/** The file is written afresh when it has this many lines more than twice those that it needs. */
const SLACK_LINES = 4096;
const LINES_PER_SESSION = 2;
/** Of the sessions that hold nothing, only the latest are worth their room on flash. */
const SAVED_IDLE = 1000;
const RETRY_MS = 5000;

/** Keeps the sessions across restarts: a file of changes, as lines.ts describes it. */
export class Journal {
  /** Hears each change as it is made. After `snapshot`, these keep a copy of the sessions up to date. */
  onLines: (lines: string[]) => void = () => {};
  private readonly path: string;
  private readonly sessions: Sessions;
  private readonly log: (message: string) => void;
  private lines = 0;
  private pending: string[] = [];
  /** The file is missing, torn or behind, so that appending to it would not do. */
  private stale: boolean;
  private failedAt = Number.NEGATIVE_INFINITY;
  private writing: Promise<void> = Promise.resolve();
  private next: Promise<void> | undefined;

  /** Restores `sessions` from the file, then follows their changes. */
  constructor(path: string, sessions: Sessions, log: (message: string) => void) {
    this.path = path;
    this.sessions = sessions;
    this.log = log;
    this.stale = !this.read(path, sessions);
    sessions.onChange = (change) => {
      const lines = linesOf(sessions, change);
      this.pending.push(...lines);
      this.onLines(lines);
      this.saved();
    };
  }

  /** Takes over the file of a run that had no data partition, and so could not use ours. */
  absorb(path: string): void {
    if (!existsSync(path)) return;
    const later = new Sessions(this.sessions.options);
    this.read(path, later);
    merge(this.sessions, later);
    this.saved().then(() => rm(path, { force: true }).catch(() => {}));
  }

  /** False unless the file is there, whole and of the present format. */
  private read(path: string, sessions: Sessions): boolean {
    try {
      return existsSync(path) && this.replay(path, new LineReader(sessions));
    } catch (error) {
      this.log(`cannot restore the sessions from ${path}: ${messageOf(error)}`);
      return false;
    }
  }

  private replay(path: string, reader: LineReader): boolean {
    const file = readFileSync(path);
    if (file.toString('utf8', 0, FIRST_LINE.length + 1) !== `${FIRST_LINE}\n`) {
      renameSync(path, `${path}.unreadable`);
      throw new Error('it is damaged or from a later version, and has been set aside');
    }
    let damaged = 0;
    for (let at = FIRST_LINE.length + 1; at < file.length; this.lines++) {
      const end = file.indexOf('\n', at);
      if (end < 0 || !reader.read(file.toString('utf8', at, end))) damaged++;
      at = end < 0 ? file.length : end + 1;
    }
    reader.finish();
    if (damaged > 0) this.log(`skipped ${damaged} damaged lines of ${path}`);
    return damaged === 0 && reader.format === 2;
  }

  /** Resolves when the changes so far are on flash, or have failed to get there. Many share one write. */
  saved(): Promise<void> {
    this.next ??= this.writing.then(() => {
      this.next = undefined;
      this.writing = this.write();
      return this.writing;
    });
    return this.next;
  }

  private async write(): Promise<void> {
    const changes = this.pending;
    this.pending = [];
    const behind = this.failedAt > Number.NEGATIVE_INFINITY;
    if (behind ? performance.now() - this.failedAt < RETRY_MS : changes.length === 0) return;
    this.lines += changes.length;
    const { live, idle, servers } = this.sessions;
    const needed = servers.size + LINES_PER_SESSION * (live.size + Math.min(idle.size, SAVED_IDLE));
    try {
      if (this.stale || this.lines > 2 * needed + SLACK_LINES) {
        await writeWhole(this.path, this.snapshot());
        this.lines = needed;
      } else await appendFile(this.path, `${changes.join('\n')}\n`, { flush: true });
      this.stale = false;
      this.failedAt = Number.NEGATIVE_INFINITY;
    } catch (error) {
      if (!behind) this.log(`cannot save the sessions, which stay in memory: ${messageOf(error)}`);
      this.stale = true;
      this.failedAt = performance.now();
      // Sessions that have ended since must not come back after a restart.
      await rm(this.path, { force: true }).catch(() => {});
    }
  }

  /** In pieces, between which the packet loop turns. */
  *snapshot(): Generator<string> {
    const { servers, idle, live, shared } = this.sessions;
    const changes: Change[] = [...servers.values(), ...[...idle].slice(-SAVED_IDLE), ...live, ...shared];
    let lines = [FIRST_LINE, FORMAT_LINE];
    for (const change of changes) {
      if (lines.length >= LINES_PER_WRITE) {
        yield `${lines.join('\n')}\n`;
        lines = [];
      }
      lines.push(...linesOf(this.sessions, change));
    }
    yield `${lines.join('\n')}\n`;
  }
}
