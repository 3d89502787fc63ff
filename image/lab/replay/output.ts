/** The files that `--write` names. */

import { closeSync, openSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Packet, Port } from '../../../apps/lib/api.ts';
import { type CaptureWriter, PcapngWriter, PcapWriter } from '../../../apps/lib/pcap/writer.ts';
import { Replacement } from '../../../apps/lib/replacement.ts';
import { BadInput } from '../../core/errors.ts';

const GATHER_BYTES = 1024 * 1024;

export interface OutputName {
  path: string;
  /** The one port whose frames go there. The default is all. */
  role?: string;
}

/** Each of `names` is FILE or ROLE=FILE. */
export function outputNames(names: string[], roles: string[], capture: string): OutputName[] {
  const identity = (path: string): string => {
    const found = statSync(path, { throwIfNoEntry: false });
    return found?.isFile() ? `${found.dev}:${found.ino}` : resolve(path);
  };
  const taken = new Set([identity(capture)]);
  return names.map((name) => {
    const role = roles.find((known) => name.startsWith(`${known}=`));
    const path = role ? name.slice(role.length + 1) : name;
    if (path === '-' || path === '') throw new BadInput('--write needs the name of a file.');
    if (taken.has(identity(path))) {
      throw new BadInput(`--write would write over ${path}, which this replay uses.`, 'Choose another name.');
    }
    taken.add(identity(path));
    return { path, role };
  });
}

/** A file that exists stays as it is until `finish`. Pipes and devices are written directly. */
export class Output implements Disposable {
  readonly #port: number | undefined;
  readonly #writer: CaptureWriter;
  readonly #file: Replacement | undefined;
  readonly #descriptor: number;

  constructor({ path, role }: OutputName, ports: readonly Port[]) {
    const found = statSync(path, { throwIfNoEntry: false });
    this.#port = ports.find((port) => port.role === role)?.index;
    this.#writer = /\.(p?cap|dmp)$/i.test(path)
      ? new PcapWriter(GATHER_BYTES)
      : new PcapngWriter('replay', ports, GATHER_BYTES);
    if (!found || found.isFile()) this.#file = new Replacement(found ? realpathSync(path) : path);
    try {
      this.#descriptor = openSync(this.#file?.partial ?? path, 'w');
    } catch (error) {
      throw new BadInput(`Cannot write ${path}: ${/: ([^,]*)/.exec((error as Error).message)?.[1]}.`);
    }
    writeFileSync(this.#descriptor, this.#writer.header);
  }

  add(packet: Packet, port: number, seconds: number, nanoseconds: number): void {
    if (this.#port !== undefined && port !== this.#port) return;
    this.#writer.add(packet, port, seconds, nanoseconds);
    if (this.#writer.full) writeFileSync(this.#descriptor, this.#writer.take());
  }

  finish(): void {
    writeFileSync(this.#descriptor, this.#writer.take());
    this.#file?.commitSync();
  }

  [Symbol.dispose](): void {
    closeSync(this.#descriptor);
    this.#file?.[Symbol.dispose]();
  }
}
