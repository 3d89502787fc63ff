/** The EFI system partition: FAT12 with one file, EFI/BOOT/BOOTX64.EFI (Microsoft's FAT specification). */
import { SECTOR } from '../../../../overlay/formats/block-io.ts';
import { Failure } from '../../../core/errors.ts';

const ROOT_ENTRIES = 512;
const ENTRY_SIZE = 32;
const FAT_SECTORS = 6;
const MEDIA = 0xf8;
const END_OF_CHAIN = 0xfff;
const ATTRIBUTES = { folder: 0x10, file: 0x20 };
/** 1980-01-01, the first day that FAT can store. */
const DATE = 0x21;

// A cluster is one sector. The two folders take the first two.
const EFI_CLUSTER = 2;
const BOOT_CLUSTER = 3;
const FILE_CLUSTER = 4;
const OVERHEAD = (3 + 2 * FAT_SECTORS) * SECTOR + ROOT_ENTRIES * ENTRY_SIZE;

function bootSector(size: number): Buffer {
  const sector = Buffer.alloc(SECTOR);
  sector.set([0xeb, 0x3c, 0x90]);
  sector.write('NETTAP  ', 3, 'latin1');
  sector.writeUInt16LE(SECTOR, 11); // BPB_BytsPerSec
  sector[13] = 1; // BPB_SecPerClus
  sector.writeUInt16LE(1, 14); // BPB_RsvdSecCnt
  sector[16] = 2; // BPB_NumFATs
  sector.writeUInt16LE(ROOT_ENTRIES, 17); // BPB_RootEntCnt
  sector.writeUInt16LE(size / SECTOR, 19); // BPB_TotSec16
  sector[21] = MEDIA; // BPB_Media
  sector.writeUInt16LE(FAT_SECTORS, 22); // BPB_FATSz16
  sector.writeUInt16LE(32, 24); // BPB_SecPerTrk, which no reader uses but some want set
  sector.writeUInt16LE(2, 26); // BPB_NumHeads, likewise
  sector.set([0x80, 0, 0x29], 36); // BS_DrvNum, BS_Reserved1, BS_BootSig
  sector.write('NO NAME    FAT12   ', 43, 'latin1');
  sector.writeUInt16LE(0xaa55, 510);
  return sector;
}

function allocationTable(fileClusters: number): Buffer {
  const chain = Array.from({ length: fileClusters }, (_, index) => FILE_CLUSTER + index + 1);
  chain[fileClusters - 1] = END_OF_CHAIN;
  const table = Buffer.alloc(FAT_SECTORS * SECTOR + 1);
  for (const [cluster, value] of [
    0xf00 | MEDIA,
    END_OF_CHAIN,
    END_OF_CHAIN,
    END_OF_CHAIN,
    ...chain,
  ].entries()) {
    const at = Math.floor(cluster * 1.5);
    table.writeUInt16LE(table.readUInt16LE(at) | (value << (cluster % 2 === 0 ? 0 : 4)), at);
  }
  return table.subarray(0, -1);
}

function entry(name: string, cluster: number, fileSize?: number): Buffer {
  const bytes = Buffer.alloc(ENTRY_SIZE);
  bytes.write(name.padEnd(11), 'latin1');
  bytes[11] = fileSize === undefined ? ATTRIBUTES.folder : ATTRIBUTES.file;
  bytes.writeUInt16LE(DATE, 24);
  bytes.writeUInt16LE(cluster, 26);
  bytes.writeUInt32LE(fileSize ?? 0, 28);
  return bytes;
}

/** `size` is at most 1 MiB. */
export function efiPartition(program: Buffer, size: number): Buffer {
  if (program.length > size - OVERHEAD) {
    throw new Failure(`The UEFI boot program takes ${program.length} bytes, and its partition has ${size}.`);
  }
  const table = allocationTable(Math.ceil(program.length / SECTOR));
  return Buffer.concat([
    bootSector(size),
    table,
    table,
    Buffer.concat([entry('EFI', EFI_CLUSTER)], ROOT_ENTRIES * ENTRY_SIZE),
    Buffer.concat([entry('.', EFI_CLUSTER), entry('..', 0), entry('BOOT', BOOT_CLUSTER)], SECTOR),
    Buffer.concat(
      [
        entry('.', BOOT_CLUSTER),
        entry('..', EFI_CLUSTER),
        entry('BOOTX64 EFI', FILE_CLUSTER, program.length),
      ],
      SECTOR,
    ),
    program,
  ]);
}
