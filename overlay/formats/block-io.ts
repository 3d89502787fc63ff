import { type FileHandle, open } from 'node:fs/promises';
import { flushDriveCache } from '../../apps/lib/drive-cache.ts';

export const SECTOR = 512;

/** A disk, a partition or an image file. Offsets and lengths are whole sectors, as FreeBSD demands. */
export interface BlockIo {
  /** Reads past the end give zeros. */
  read(offset: number, length: number): Promise<Buffer>;
  write(offset: number, data: Uint8Array): Promise<void>;
  /** Resolves when earlier writes would survive a power cut. */
  sync(): Promise<void>;
}

export interface OpenBlockIo extends BlockIo, AsyncDisposable {
  readonly handle: FileHandle;
}

export function alignUp(value: number, unit: number): number {
  return Math.ceil(value / unit) * unit;
}

export function alignDown(value: number, unit: number): number {
  return Math.floor(value / unit) * unit;
}

/** `data` with zeros added up to a multiple of `unit`. */
export function padded(data: Uint8Array, unit: number): Buffer {
  return Buffer.concat([data], alignUp(data.length, unit));
}

export async function openBlockIo(path: string, flags: string | number = 'r'): Promise<OpenBlockIo> {
  const handle = await open(path, flags);
  return {
    handle,
    async read(offset: number, length: number): Promise<Buffer> {
      const data = Buffer.alloc(length);
      for (let done = 0; done < length; ) {
        const { bytesRead } = await handle.read(data, done, length - done, offset + done);
        if (bytesRead === 0) break;
        done += bytesRead;
      }
      return data;
    },
    async write(offset: number, data: Uint8Array): Promise<void> {
      for (let done = 0; done < data.length; ) {
        done += (await handle.write(data, done, data.length - done, offset + done)).bytesWritten;
      }
    },
    async sync(): Promise<void> {
      await handle.sync();
      await flushDriveCache(handle.fd);
    },
    [Symbol.asyncDispose]: () => handle.close(),
  };
}

/** The part of `io` that begins at `start`, as a device of its own. */
export function within(io: BlockIo, start: number): BlockIo {
  return {
    read: (offset, length) => io.read(start + offset, length),
    write: (offset, data) => io.write(start + offset, data),
    sync: () => io.sync(),
  };
}
