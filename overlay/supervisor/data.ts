/** The data partition: formatted once, checked at each boot, and watched while it is mounted. */

import { statfs } from 'node:fs/promises';
import { messageOf } from '../../apps/lib/files.ts';
import type { BlockIo } from '../formats/block-io.ts';
import type { FileSystemTools } from '../formats/file-system-tools.ts';
import { PATHS } from '../formats/paths.ts';
import { deviceOf, SETUP } from '../formats/places.ts';
import type { DataStatus } from '../formats/status.ts';
import { type DiskRecord, loadRecord, saveBothCopies } from '../formats/store.ts';
import type { EventLog } from '../services/events.ts';
import { mustRun, type Runner } from './programs.ts';
import { restoreSuperblock, saveSuperblock } from './superblock.ts';

const WATCH_INTERVAL_MS = 5000;
/** It counts as full below the first of these, and stops counting so above the second. */
const FULL_BELOW = 64 * 1024;
const ROOMY_ABOVE = 256 * 1024;

export class DataPartition {
  status: DataStatus = { state: 'checking' };
  /** Set once it is mounted. */
  directory: string | undefined;
  readonly #tools: FileSystemTools;
  readonly #log: EventLog;
  readonly #run: Runner;

  constructor(tools: FileSystemTools, log: EventLog, run: Runner) {
    this.#tools = tools;
    this.#log = log;
    this.#run = run;
  }

  /** Never rejects: without the partition, the application just gets no data directory. */
  async mount(store: BlockIo, device: string = deviceOf('data')): Promise<void> {
    const mount = (): Promise<void> => mustRun(this.#run, [SETUP, 'mount', device, PATHS.data]);
    try {
      const disk = await loadRecord<DiskRecord>(store, 'disk').catch(() => undefined);
      const record = disk?.value;
      const passes = (): Promise<boolean> => this.#passes(this.#tools.check, device);
      // A damaged copy may be the newer one, which said that the partition is in use.
      if (record?.dataBlank === true && (disk?.damaged === 0 || !(await passes())))
        await this.#format(device, store, record);
      else if (record?.dataBlank !== true && !(await passes())) await this.#repair(device, store);
      await this.#keepSpare(device, store);
      // The check believes a file system that is marked clean, and the kernel may not.
      await mount().catch(() => this.#repair(device, store).then(mount));
    } catch (error) {
      this.status = { state: 'unusable' };
      const remedy = 'nettap reboot --new-data replaces it';
      this.#log.problem(
        'data',
        `the data partition is unusable, and is left as it is (${remedy}): ${messageOf(error)}`,
      );
      return;
    }
    this.directory = PATHS.data;
    await this.#measure();
    setInterval(() => this.#measure(), WATCH_INTERVAL_MS).unref();
  }

  async #format(device: string, store: BlockIo, record: DiskRecord): Promise<void> {
    await mustRun(this.#run, [...this.#tools.format, device]);
    // It empties the whole drive's cache, so the record cannot arrive without the file system.
    await store.sync();
    await this.#keepSpare(device, store);
    await saveBothCopies(store, 'disk', { ...record, dataBlank: false });
    this.#log.add('data', 'formatted the data partition');
  }

  #keepSpare(device: string, store: BlockIo): Promise<void> {
    return saveSuperblock(device, this.#tools.superblock, store).catch(() => {});
  }

  async #passes(command: string[], device: string): Promise<boolean> {
    return this.#tools.sound.includes((await this.#run([...command, device])).status);
  }

  async #repair(device: string, store: BlockIo): Promise<void> {
    await restoreSuperblock(device, store).catch(() => {});
    const { summary } = await this.#run([...this.#tools.repair, device]);
    // A repair can ask for a second pass, and only a check shows that it worked.
    if (!(await this.#passes(this.#tools.repair, device))) throw new Error(summary);
    this.#log.add('data', 'the data partition was damaged and has been repaired; files may be missing');
  }

  async #measure(): Promise<void> {
    try {
      const { bsize, blocks, bavail, ffree } = await statfs(PATHS.data);
      // UFS reports a negative number once root has written into its reserve.
      const free = bavail > blocks ? 0 : Math.max(0, bavail) * bsize;
      const full = ffree === 0 || free < (this.status.state === 'full' ? ROOMY_ABOVE : FULL_BELOW);
      this.status = { state: full ? 'full' : 'mounted', size: blocks * bsize, free };
      if (full) this.#log.problem('data', 'the data partition is full');
      else this.#log.solved('data', 'the data partition has room again');
    } catch (error) {
      this.status = { state: 'unusable' };
      this.#log.problem('data', `the data partition does not answer: ${messageOf(error)}`);
    }
  }
}
