/** The BIOS boot partition: gptboot, behind a step that repairs the partition table. See repair.c for why. */
import { join } from 'node:path';
import { Failure } from '../../../core/errors.ts';
import { zig, zigLibrary } from '../../3-compile/zig.ts';
import { cached } from '../../support/cache/cache.ts';
import { readContent } from '../../support/tree/content.ts';

const FOLDER = 'overlay/boot/freebsd/gpt-repair';
/** GPT repair has the last 64 KiB of the 512 KiB that pmbr loads at 0x7c00. */
const OFFSET = 448 * 1024;
const SEGMENT = (0x7c00 + OFFSET) / 16;
const FAR_JUMP = { opcode: 0xea, size: 5 };
const FLAGS = [
  ...['-target', 'i386-none-elf', '-m16', '-march=i386', '-std=gnu17', '-Os', '-ffreestanding'],
  ...['-fno-pic', '-fno-stack-protector', '-Wall', '-Wextra', '-Werror'],
  ...[`-DSEGMENT=${SEGMENT}`, `-DDISPLACED=${FAR_JUMP.size}`],
];

async function buildGptRepair(): Promise<Buffer> {
  const entry = await cached(
    { step: 'gpt-repair', title: 'Compile GPT repair', module: import.meta.filename, inputs: {} },
    async (directory) => {
      const objects = await Promise.all(
        ['start.S', 'repair.c'].map(async (source) => {
          const object = join(directory, `${source}.o`);
          await zig([
            'clang',
            ...FLAGS,
            '-isystem',
            zigLibrary('include'),
            '-c',
            join(FOLDER, source),
            '-o',
            object,
          ]);
          return object;
        }),
      );
      await zig([
        'ld.lld',
        '-T',
        join(FOLDER, 'repair.ld'),
        '--oformat=binary',
        ...objects,
        '-o',
        join(directory, 'repair'),
      ]);
    },
  );
  return readContent(entry.file('repair'));
}

export async function withGptRepair(gptboot: Buffer): Promise<Buffer> {
  if (gptboot.length > OFFSET) throw new Failure(`gptboot has ${gptboot.length} bytes, and ${OFFSET} fit.`);
  const partition = Buffer.concat([Buffer.concat([gptboot], OFFSET), await buildGptRepair()]);
  gptboot.copy(partition, OFFSET, 0, FAR_JUMP.size);
  partition[0] = FAR_JUMP.opcode;
  partition.writeUInt16LE(FAR_JUMP.size, 1);
  partition.writeUInt16LE(SEGMENT, 3);
  return partition;
}
