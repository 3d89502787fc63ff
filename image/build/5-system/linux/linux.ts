/** Linux: a slot is a tar file, which GRUB reads, with the SquashFS root as its first member. */

import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { constants, zstdCompress } from 'node:zlib';
import { sha256 } from '../../../core/hash.ts';
import { BOOT_SIZE } from '../../1-board/card-sizes.ts';
import { openDebian } from '../../2-inputs/debian/unpack.ts';
import { compileC } from '../../3-compile/c.ts';
import { cached } from '../../support/cache/cache.ts';
import { cpioArchive, layOutTar } from '../../support/filesystem/archives.ts';
import { PACKINGS } from '../../support/filesystem/compress.ts';
import { writeImage } from '../../support/filesystem/pieces.ts';
import { writeSquashfs } from '../../support/filesystem/squashfs.ts';
import { type Content, unhashed } from '../../support/tree/content.ts';
import { type FileNode, Tree } from '../../support/tree/tree.ts';
import type { Base, Platform, SystemPlan } from '../base.ts';
import { addLibraries, DEBIAN_LIBRARY_FOLDERS } from '../libraries.ts';
import { loadOrder } from '../modules.ts';
import { linuxCatalogue } from './catalogue.ts';
import { grubBootCode, slotScript } from './grub.ts';

const GRUB_PACKAGES = ['grub-pc-bin', 'grub-efi-amd64-bin'];
const PACKAGES = ['linux-image-amd64', 'e2fsprogs', 'grub-common', ...GRUB_PACKAGES];
/**
 * ext4 asks for its checksum driver by name, which only modprobe could answer. softdog stands in for a
 * missing hardware watchdog.
 */
const ALWAYS_LOADED = ['loop', 'squashfs', 'crc32c_generic', 'ext4', 'softdog'];
const INITRD_LEVELS = {
  quick: { [constants.ZSTD_c_compressionLevel]: 9 },
  tight: { [constants.ZSTD_c_compressionLevel]: 17 },
};
const compress = promisify(zstdCompress);
const MOUNT_POINTS = ['/dev', '/proc', '/sys'];

async function initrd({ hardware, platform, own, packing }: SystemPlan): Promise<Content> {
  const tree = new Tree();
  tree.add(own);
  for (const folder of [...MOUNT_POINTS, '/root']) tree.folder(folder);
  addLibraries(tree, { linux: platform });
  // The board's drivers come first: a disk takes a while to answer.
  const modules = await loadOrder([...hardware.drivers, ...ALWAYS_LOADED], linuxCatalogue(platform.system));
  for (const [index, { name, file }] of modules.entries())
    tree.put(`/modules/${String(index).padStart(3, '0')}-${name}`, file);
  const archive = cpioArchive(tree);
  const key = { step: 'initrd', title: 'Compress the drivers', module: import.meta.filename };
  const entry = await cached({ ...key, inputs: { archive: sha256(archive), packing } }, async (directory) =>
    writeFile(join(directory, 'initrd'), await compress(archive, { params: INITRD_LEVELS[packing.effort] })),
  );
  return entry.file('initrd');
}

const linux: Base = {
  scheme: {
    // "BIOS boot", "Linux reserved" and "Linux file system", as util-linux names them.
    types: {
      boot: '21686148-6449-6e6f-744e-656564454649',
      slot: '8da63339-0007-60c0-c436-083ac8230908',
      data: '0fc63daf-8483-4772-8e79-3d69d8477de4',
    },
    firstSlotAttributes: 0n,
    bootSize: BOOT_SIZE,
  },
  mountPoints: MOUNT_POINTS,
  // Debian 13's kernel is 4 MB larger than 12's.
  smallSlotPacking: (debian) => (debian > 12 ? PACKINGS.tightest : PACKINGS.tight),
  inputs(resolver, { programs, debian }) {
    const named = programs
      .filter((program) => !program.startsWith('/'))
      .map((program) => program.split(':')[0]);
    return resolver.debianPackages([...PACKAGES, ...named], debian);
  },

  async ownFiles(): Promise<Tree> {
    const own = new Tree();
    const sources = ['overlay/boot/linux/initramfs.c'];
    own.file(
      '/init',
      await compileC({ name: 'initramfs', target: 'linux', kind: 'program', sources }),
      0o755,
    );
    return own;
  },

  async open(packages): Promise<Platform> {
    return { system: await openDebian(packages), libraryFolders: DEBIAN_LIBRARY_FOLDERS };
  },

  async bootFiles(plan): Promise<Tree> {
    const { system } = plan.platform;
    const boot = new Tree();
    boot.put(
      '/boot/vmlinuz',
      system.require(system.paths().find((path) => /\/vmlinuz(-|$)/.test(path)) ?? '/boot/vmlinuz'),
    );
    boot.file('/boot/initrd', await initrd(plan));
    boot.file('/boot/slot.cfg', slotScript(plan.hardware));
    return boot;
  },

  async writeSystem(path, boot, { root, time, packing }, scratch): Promise<void> {
    const squashfs = join(scratch, 'root.squashfs');
    await writeSquashfs(squashfs, root, time, packing);
    const members: Record<string, Content> = { 'root.squashfs': unhashed(squashfs) };
    for (const name of ['vmlinuz', 'initrd', 'slot.cfg'])
      members[name] = (boot.find(`/boot/${name}`) as FileNode).content;
    writeImage(path, layOutTar(members, time));
  },

  bootCode: ({ platform, hardware }, scratch) => grubBootCode(platform, hardware, scratch),
  bootCodeOrigins: ['grub-common', ...GRUB_PACKAGES],
};

export default linux;
