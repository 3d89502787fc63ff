/** GRUB for BIOS and UEFI, made by the grub-mkimage of the locked Debian packages. */
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { SECTOR } from '../../../../overlay/formats/block-io.ts';
import { encodeEnvironment } from '../../../../overlay/formats/boot-state/grub-env.ts';
import { BadInput, Failure } from '../../../core/errors.ts';
import { ownText } from '../../../core/paths.ts';
import { MIB } from '../../1-board/card-sizes.ts';
import type { BootCode } from '../../4-disk/assemble.ts';
import { layOutTar } from '../../support/filesystem/archives.ts';
import { readContent } from '../../support/tree/content.ts';
import { Tree } from '../../support/tree/tree.ts';
import { type Hardware, type Platform, SERIAL_PORTS } from '../base.ts';
import { addLibraries } from '../libraries.ts';

const MKIMAGE = '/usr/bin/grub-mkimage';
const LINKER = '/lib64/ld-linux-x86-64.so.2';
const MODULES = [
  'part_gpt',
  'tar',
  'normal',
  'configfile',
  'linux',
  'loadenv',
  'regexp',
  'test',
  'echo',
  'reboot',
];

// From GRUB's include/grub/i386/pc/boot.h and grub-core/boot/i386/pc/diskboot.S.
const KERNEL_SECTOR_AT = 0x5c;
const DRIVE_CHECK_AT = 0x66;
const BLOCK_LIST_AT = 0x1f4;
const NOP = 0x90;

/** The boot partition is the first, at 1 MiB. */
const BOOT_PARTITION_START = MIB;

/** Puts grub-mkimage, its libraries and GRUB's modules into `folder`: the host's own would differ. */
async function installTool(platform: Platform, folder: string): Promise<void> {
  const tree = new Tree();
  tree.put(MKIMAGE, platform.system.require(MKIMAGE));
  addLibraries(tree, { linux: platform });
  for (const path of platform.system.paths()) {
    if (/^\/usr\/lib\/grub\/[\w-]+\/\w+\.(mod|img|lst)$/.test(path))
      tree.put(path, platform.system.require(path));
  }
  for (const [path, node] of tree.walk()) {
    if (node.type !== 'file') continue;
    await mkdir(dirname(join(folder, path)), { recursive: true });
    await writeFile(join(folder, path), readContent(node.content), { mode: 0o755 });
  }
}

async function makeImage(
  platform: Platform,
  folder: string,
  target: string,
  modules: string[],
): Promise<Buffer> {
  const { execa } = await import('execa');
  const libraries = platform.libraryFolders.map((path) => `.${path}`).join(':');
  const options = ['-O', target, '-d', `usr/lib/grub/${target}`, '-p', '(,gpt1)/', '-o', target, ...modules];
  const args = ['--library-path', libraries, `.${MKIMAGE}`, ...options];
  const result = await execa(join(folder, LINKER), args, {
    cwd: folder,
    env: {},
    extendEnv: false,
    reject: false,
  });
  if (result.failed) throw new Failure(`grub-mkimage failed: ${result.stderr || result.shortMessage}`);
  return readFile(join(folder, target));
}

export async function grubBootCode(
  platform: Platform,
  { console }: Hardware,
  scratch: string,
): Promise<BootCode> {
  await installTool(platform, scratch);
  const [core, efi] = await Promise.all([
    makeImage(platform, scratch, 'i386-pc', [...MODULES, 'biosdisk', 'serial']),
    makeImage(platform, scratch, 'x86_64-efi', [...MODULES, 'efi_gop', 'serial']),
  ]);
  const serial = `serial --port=${SERIAL_PORTS[console.port]} --speed=${console.speed}\nterminal_output serial\n`;
  const members = {
    trial: encodeEnvironment('trial', 'none'),
    default1: encodeEnvironment('slot', 'a'),
    default2: encodeEnvironment('slot', 'a'),
    'grub.cfg': Buffer.from(serial + ownText('overlay/boot/linux/grub.cfg')),
    'core.img': core,
  };
  const { size, pieces } = layOutTar(members, 0);

  // As grub-install does: sector 0 finds the core image's first sector, and that one finds the rest.
  const coreSector = (BOOT_PARTITION_START + pieces[pieces.length - 1].offset) / SECTOR;
  core.writeBigUInt64LE(BigInt(coreSector + 1), BLOCK_LIST_AT);
  const mbr = readContent(platform.system.require('/usr/lib/grub/i386-pc/boot.img').content);
  mbr.writeBigUInt64LE(BigInt(coreSector), KERNEL_SECTOR_AT);
  mbr.fill(NOP, DRIVE_CHECK_AT, DRIVE_CHECK_AT + 2);

  const boot = Buffer.alloc(size);
  for (const { offset, content } of pieces) readContent(content).copy(boot, offset);
  return { mbr, boot, efi };
}

/** A slot's own script, which loads its kernel. */
export function slotScript({ console, tunables }: Hardware): string {
  const line = Object.keys(SERIAL_PORTS).indexOf(console.port);
  // Any panic resets at once, so that a broken slot falls back.
  const defaults = {
    console: `ttyS${line},${console.speed}`,
    loglevel: '4',
    panic: '-1',
    oops: 'panic',
    // Otherwise the kernel stops the watchdog before it shuts devices down, and a hang there would last.
    'watchdog.stop_on_reboot': '0',
  };
  const words = Object.entries({ ...defaults, ...tunables }).map(([name, value]) => {
    if (/['\\]/.test(value))
      throw new BadInput(`tunables.${name} holds a quote or backslash, which GRUB would alter.`);
    return value === '' ? `'${name}'` : `'${name}=${value}'`;
  });
  return `if linux $from/vmlinuz nettap.slot=$slot ${words.join(' ')}; then initrd $from/initrd; fi\n`;
}
