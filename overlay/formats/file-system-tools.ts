/** What the supervisor does differently on each base. */
import type { Board } from '../../boards/board.ts';

export interface FileSystemTools {
  /** Commands that get the device as their last argument. */
  format: string[];
  /** Returns at once for a clean file system, and mends what is safe to mend. */
  check: string[];
  repair: string[];
  /** Exit statuses of `check` and `repair` that leave a sound file system. */
  sound: number[];
  /** The bytes that `repair` needs to find all else. */
  superblock: { offset: number; size: number };
}

export const FILE_SYSTEM_TOOLS: Record<Board['os'], FileSystemTools> = {
  freebsd: {
    // Small blocks and few inodes, since the partition of a 128 MB card has only a few megabytes.
    format: ['/sbin/newfs', '-O2', '-U', '-n', '-b', '16384', '-f', '4096', '-i', '32768'],
    check: ['/sbin/fsck_ffs', '-p'],
    repair: ['/sbin/fsck_ffs', '-f', '-y'],
    sound: [0],
    // SBLOCK_UFS2 and SBLOCKSIZE in sys/ufs/ffs/fs.h.
    superblock: { offset: 65536, size: 8192 },
  },
  linux: {
    format: ['/sbin/mke2fs', '-q', '-F', '-t', 'ext4', '-m', '0', '-i', '32768', '-E', 'nodiscard'],
    check: ['/sbin/e2fsck', '-p'],
    repair: ['/sbin/e2fsck', '-f', '-y'],
    sound: [0, 1, 2, 3],
    // With the first group descriptors, whether blocks have 1 KiB or 4.
    superblock: { offset: 0, size: 8192 },
  },
};
