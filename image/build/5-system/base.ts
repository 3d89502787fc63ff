/** All that differs between the operating systems on the build host. */

import type { Board } from '../../../boards/board.ts';
import type { System } from '../2-inputs/archive.ts';
import type { Input } from '../2-inputs/input.ts';
import type { Resolver } from '../2-inputs/resolver.ts';
import type { BootCode } from '../4-disk/assemble.ts';
import type { PartitionScheme } from '../4-disk/layout.ts';
import type { Packing } from '../support/filesystem/compress.ts';
import type { Tree } from '../support/tree/tree.ts';

/** The fields of a board that go into the system part. They are part of its cache key. */
export type Hardware = Pick<Board, 'console' | 'drivers' | 'tunables'>;

/** An installed system, and where its programs look for libraries. */
export interface Platform {
  system: System;
  libraryFolders: string[];
}

export interface SystemPlan {
  hardware: Hardware;
  platform: Platform;
  /** What `ownFiles` gave. */
  own: Tree;
  root: Tree;
  packing: Packing;
  /** In seconds since 1970. */
  time: number;
}

export interface Base {
  scheme: PartitionScheme;
  /** The empty folders that its root needs. */
  mountPoints: string[];
  /** How its root is compressed for a slot of the smallest card, with this Debian release. */
  smallSlotPacking(debian: number): Packing;
  /** Chooses and obtains its inputs, for a board. */
  inputs(resolver: Resolver, board: Board): Promise<Input[]>;
  /** nettap's own boot-time files. */
  ownFiles(): Promise<Tree>;
  open(inputs: Input[]): Promise<Platform>;
  /** The files that lie in a slot outside its root: the kernel and what loads it. */
  bootFiles(plan: SystemPlan): Promise<Tree>;
  /** Writes the system part of a slot. `scratch` is an empty folder. */
  writeSystem(path: string, boot: Tree, plan: SystemPlan, scratch: string): Promise<void>;
  bootCode(plan: SystemPlan, scratch: string): Promise<BootCode>;
  /** The inputs that `bootCode` copies from, whose notices the image must carry. */
  bootCodeOrigins: string[];
}

/** The I/O ports of a PC's serial lines. */
export const SERIAL_PORTS = { com1: 0x3f8, com2: 0x2f8, com3: 0x3e8, com4: 0x2e8 };
