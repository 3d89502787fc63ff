/** Turns frames into pcapng blocks, for the files and for whoever watches live. */

import { lstatSync, mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { Alarm, MILLISECOND, SECOND } from '../lib/alarm.ts';
import { type Counter, type Net, type Packet, type Port, parseSize } from '../lib/index.ts';
import { PcapngWriter } from '../lib/pcap/writer.ts';
import { FileRing } from './ring.ts';
import type { Settings } from './settings.ts';

const GATHER_BYTES = 256 * 1024;
/** A file ends with a whole piece, so smaller files are written in smaller pieces. */
const PIECES_PER_FILE = 8;
const FLUSH_DELAY = 250 * MILLISECOND;
/** What may wait for the disk, or for one watcher. */
const BACKLOG_LIMIT = 4 * 1024 * 1024;

function folderFor(net: Net, { storage }: Settings): string {
  if (storage === 'data' && net.dataDirectory !== undefined) return join(net.dataDirectory, 'capture');
  const user = process.getuid?.();
  const folder = join(tmpdir(), `nettap-capture-${user}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (lstatSync(folder).uid !== user) throw new Error(`${folder} belongs to another user.`);
  return folder;
}

export class Recorder {
  readonly #net: Net;
  readonly #writer: PcapngWriter;
  readonly #ring: FileRing;
  readonly #flushAlarm: Alarm;
  readonly #watchers = new Set<Writable>();
  readonly #recorded: Counter;
  readonly #missed: Counter;
  /** For each port: the frames missed, and how many of them the files have been told of. */
  readonly #missedOn: number[];
  readonly #toldOn: number[];
  #frames = 0;
  #origin = 0;
  #complaint = '';

  constructor(net: Net, settings: Settings) {
    const fileSize = parseSize(settings.fileSize);
    const gather = Math.min(GATHER_BYTES, Math.ceil(fileSize / PIECES_PER_FILE));
    const folder = folderFor(net, settings);
    this.#net = net;
    this.#writer = new PcapngWriter(net.unit, net.ports, gather, settings.snapLength);
    this.#flushAlarm = new Alarm(net, () => this.#flush());
    this.#recorded = net.counter('capture_recorded');
    this.#missed = net.counter('capture_missed');
    this.#missedOn = net.ports.map(() => 0);
    this.#toldOn = net.ports.map(() => 0);
    this.#ring = new FileRing({
      folder,
      prefix: net.instances > 1 ? `capture-${net.instance}-` : 'capture-',
      fileSize,
      files: settings.files,
      header: this.#writer.header,
      lost: (frames, cause) => this.#lose(frames, cause),
    });
    net.log(`capture: recording to ${folder}`);
  }

  /** A capture with no frames. */
  get header(): Buffer {
    return this.#writer.header;
  }

  record(packet: Packet, from: Port): void {
    const net = this.#net;
    // A replay can wait for the disk, and a link cannot.
    if (this.#ring.backlog > BACKLOG_LIMIT && !net.offline) {
      this.#missed.value++;
      this.#missedOn[from.index]++;
      return;
    }
    if (this.#frames++ === 0) this.#beginPiece();
    const time = this.#origin + net.now;
    const seconds = Math.floor(time / SECOND);
    this.#writer.add(packet, from.index, seconds, (time - seconds * SECOND) * 1000);
    this.#recorded.value++;
    if (this.#writer.full) this.#flush();
  }

  /** `watcher` gets a capture that starts now. It is cut off if it falls behind. */
  watch(watcher: Writable): void {
    this.#flush();
    watcher.write(this.header);
    this.#watchers.add(watcher.on('close', () => this.#watchers.delete(watcher)));
  }

  /** The files, oldest first, with every frame so far. */
  paths(): Promise<string[]> {
    this.#flush();
    return this.#ring.paths();
  }

  close(): Promise<void> {
    this.#flush();
    for (const watcher of this.#watchers) watcher.end();
    return this.#ring.close();
  }

  #beginPiece(): void {
    const { origin, offline, now } = this.#net;
    this.#origin = origin;
    if (!offline && !this.#flushAlarm.pending) this.#flushAlarm.set(now + FLUSH_DELAY);
  }

  #flush(): void {
    const blocks = [this.#writer.take()];
    for (const [port, missed] of this.#missedOn.entries()) {
      if (missed > this.#toldOn[port]) blocks.push(this.#writer.statistics(port, missed));
      this.#toldOn[port] = missed;
    }
    const piece = Buffer.concat(blocks);
    if (piece.length === 0) return;
    this.#ring.add(piece, this.#frames);
    this.#frames = 0;
    for (const watcher of this.#watchers) {
      if (watcher.writableLength > BACKLOG_LIMIT) watcher.destroy();
      else watcher.write(piece);
    }
  }

  #lose(frames: number, { message }: Error): void {
    this.#net.counter('capture_unwritten').value += frames;
    if (message !== this.#complaint) this.#net.log(`capture: frames are not stored: ${message}`);
    this.#complaint = message;
  }
}
