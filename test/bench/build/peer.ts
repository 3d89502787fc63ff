// Debian's mksquashfs and genimage, making the same disk from the files of a qemu-linux image.
import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { readContent } from '../../../image/build/support/tree/content.ts';
import { temporaryDirectory } from '../../support/cli.ts';

/** Below 14 zstd is far from our size, and above 19 it gains nothing on blocks this small. */
const LEVELS = [14, 15, 16, 17, 18, 19];

function genimageConfig({ partitions, size }) {
  const images = { 'nettap-boot': 'nettap-boot', 'nettap-efi': 'nettap-efi', 'nettap-a': 'slot.tar' };
  const entries = partitions.map(({ name, start, size, type }) => {
    const image = images[name] ? `image = "${images[name]}"` : '';
    return `partition ${name} {\n offset = ${start}\n size = ${size}\n partition-type-uuid = "${type}"\n ${image}\n}`;
  });
  const disk = `image disk.img {\n size = ${size}\n hdimage { partition-table-type = "gpt" }\n${entries.join('\n')}\n}`;
  return `image slot.tar { tar {} }\n${disk}\n`;
}

/** Takes our image apart, as the peer's input. */
export async function preparePeer(directory) {
  const cwd = temporaryDirectory();
  const { layout, parts } = JSON.parse(readFileSync(join(directory, 'manifest.json'), 'utf8'));
  const read = (offset, size) => readContent({ path: join(directory, 'disk.img'), offset, size });
  for (const folder of ['input', 'slot']) mkdirSync(join(cwd, folder));
  for (const { name, start, size } of layout.partitions.slice(0, 2))
    writeFileSync(join(cwd, 'input', name), read(start, size));
  await execa('tar', ['-xC', 'slot'], { cwd, input: read(layout.partitions[2].start, parts.system.size) });
  await execa('unsquashfs', ['-d', 'root', 'slot/root.squashfs'], { cwd });
  writeFileSync(join(cwd, 'genimage.cfg'), genimageConfig(layout));

  const rootSize = () => statSync(join(cwd, 'slot/root.squashfs')).size;
  const ourSize = rootSize();
  async function run(block, level) {
    for (const folder of ['tmp', 'images']) rmSync(join(cwd, folder), { recursive: true, force: true });
    const options = ['-comp', 'zstd', '-Xcompression-level', String(level), '-b', String(block), '-all-root'];
    const started = performance.now();
    await execa('mksquashfs', ['root', 'slot/root.squashfs', '-noappend', ...options], { cwd });
    await execa('genimage', ['--rootpath', 'slot'], { cwd });
    return { block, level, size: rootSize(), seconds: (performance.now() - started) / 1000 };
  }

  /** The run at the lowest level whose root is no larger than ours, or else at the highest. */
  async function match(block) {
    for (const level of LEVELS) {
      const result = await run(block, level);
      if (result.size <= ourSize || level === LEVELS.at(-1)) return result;
    }
  }
  return { ourSize, match };
}
