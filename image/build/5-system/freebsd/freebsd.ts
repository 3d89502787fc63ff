/** FreeBSD: a slot is a UFS file system with the loader, the kernel and the compressed root in it. */

import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { BOOT_ME } from '../../../../overlay/formats/partitions.ts';
import { SLOT_BLOCK } from '../../../../overlay/formats/slot.ts';
import { ownText } from '../../../core/paths.ts';
import { openArchive, System } from '../../2-inputs/archive.ts';
import { buildKmod } from '../../3-compile/kmod.ts';
import { checkKmod } from '../../3-compile/kmod-check.ts';
import type { BootCode } from '../../4-disk/assemble.ts';
import { cached } from '../../support/cache/cache.ts';
import { sectionsOf, symbolsOf, withoutSections } from '../../support/elf/elf.ts';
import { PACKINGS } from '../../support/filesystem/compress.ts';
import { writeImage } from '../../support/filesystem/pieces.ts';
import { layOutUfs } from '../../support/filesystem/ufs.ts';
import { writeUzip } from '../../support/filesystem/uzip.ts';
import { hashOf, readContent, unhashed } from '../../support/tree/content.ts';
import { type FileNode, Tree } from '../../support/tree/tree.ts';
import type { Base, Platform, SystemPlan } from '../base.ts';
import { type KernelModule, loadOrder } from '../modules.ts';
import { freebsdCatalogue, KERNEL_FOLDER } from './catalogue.ts';
import { withGptRepair } from './gpt-repair.ts';
import { loaderConf } from './loader-conf.ts';

const KMOD = `${KERNEL_FOLDER}/nettap.ko`;
const ALWAYS_LOADED = ['geom_uzip', 'linux64', 'nettap'];

const NOT_NEEDED = /^\/(usr\/(share|include|tests|lib32|lib\/(clang|debug))|rescue)\/|\.a$/;

/** Type information for DTrace, which an appliance does not have. */
const CTF = '.SUNW_ctf';

/** The kernel's names for its own static functions take 0.9 MB. They serve only backtraces, and a careless module. */
function needlessIn(kernel: Buffer, modules: KernelModule[]): string[] {
  const sections = sectionsOf(kernel);
  const exported = new Set(symbolsOf(kernel, sections, '.dynsym').map(({ name }) => name));
  const local = new Set(
    symbolsOf(kernel, sections).flatMap(({ name }) => (exported.has(name) ? [] : [name])),
  );
  const symbols = modules.flatMap(({ file }) => symbolsOf(readContent(file.content)));
  return symbols.some(({ name, section }) => section === 0 && local.has(name))
    ? [CTF]
    : [CTF, '.symtab', '.strtab'];
}

/** The loader unpacks NAME.gz when it finds no NAME. */
async function gzipped(name: string, file: FileNode, without: string[]): Promise<FileNode> {
  const key = { step: 'gzip', title: `Compress ${name}`, module: import.meta.filename };
  const entry = await cached(
    { ...key, inputs: { content: hashOf(file.content), without } },
    async (directory) =>
      writeFile(
        join(directory, 'gz'),
        await promisify(gzip)(withoutSections(readContent(file.content), without), { level: 9 }),
      ),
  );
  return { ...file, content: entry.file('gz') };
}

async function bootFiles({ hardware, platform: { system }, own }: SystemPlan): Promise<Tree> {
  const kernelFile = system.require(`${KERNEL_FOLDER}/kernel`);
  const kernel = readContent(kernelFile.content);
  const kmod = own.find(KMOD) as FileNode;
  checkKmod(readContent(kmod.content), kernel);
  const modules = await loadOrder(
    [...ALWAYS_LOADED, ...hardware.drivers],
    freebsdCatalogue(system, kernel, { nettap: kmod }),
  );

  const boot = new Tree();
  boot.add(own);
  boot.folder(KERNEL_FOLDER).children.clear();
  boot.folder('/dev');
  boot.put('/boot/loader', system.require('/boot/loader_lua'));
  boot.put('/boot/loader.efi', system.require('/boot/loader_lua.efi'));
  const loaded = [
    { name: 'kernel', file: kernelFile, without: needlessIn(kernel, modules) },
    ...modules.map(({ name, file }) => ({ name: `${name}.ko`, file, without: [CTF] })),
  ];
  for (const { name, file, without } of loaded)
    boot.put(`${KERNEL_FOLDER}/${name}.gz`, await gzipped(name, file, without));
  boot.file('/boot/load.list', loaded.map(({ name }) => `${KERNEL_FOLDER}/${name}\n`).join(''));
  boot.file(
    '/boot/loader.conf',
    loaderConf(hardware, readContent(system.require('/boot/device.hints').content).toString()),
  );
  // For gptboot: take no keys, and talk on the serial line. It knows the first one only.
  boot.file(
    '/boot/config',
    hardware.console.port === 'com1' ? `-n -h -S${hardware.console.speed}\n` : '-n\n',
  );
  return boot;
}

const freebsd: Base = {
  scheme: {
    // freebsd-boot and freebsd-ufs, from sys/sys/disk/gpt.h. gptboot takes every freebsd-ufs partition
    // for a candidate, so the data partition has a type of nettap's own.
    types: {
      boot: '83bd6b9d-7f41-11dc-be0b-001560b84f0f',
      slot: '516e7cb6-6ecf-11d6-8ff8-00022d09712b',
      data: '6e657474-6170-4c66-8c64-617461753031',
    },
    firstSlotAttributes: BOOT_ME,
    // pmbr loads the whole partition into low memory, where 545 KiB fit.
    bootSize: 512 * 1024,
  },
  // The kernel moves the slot's own file system to /.mount.
  mountPoints: ['/dev', '/.mount'],
  inputs: (resolver) => resolver.freebsdSets(),

  async ownFiles(): Promise<Tree> {
    const own = new Tree();
    own.file('/boot/lua/loader.lua', ownText('overlay/boot/freebsd/loader.lua'));
    own.file('/.mount.conf', ownText('overlay/boot/freebsd/mount.conf'));
    own.file(KMOD, await buildKmod());
    return own;
  },

  async open(sets): Promise<Platform> {
    const archives = await Promise.all(sets.map((set) => openArchive(set, NOT_NEEDED)));
    return { system: new System(archives), libraryFolders: ['/lib', '/usr/lib', '/lib/casper'] };
  },

  bootFiles,
  smallSlotPacking: () => PACKINGS.tight,

  async writeSystem(path, boot, { root, time, packing }, scratch): Promise<void> {
    const uzip = join(scratch, 'root.uzip');
    await writeUzip(uzip, layOutUfs(root, time, packing.block), packing);
    const slot = new Tree();
    slot.add(boot);
    slot.file('/root.uzip', unhashed(uzip));
    writeImage(path, layOutUfs(slot, time, SLOT_BLOCK));
  },

  async bootCode({ platform: { system } }): Promise<BootCode> {
    const [mbr, boot, efi] = ['pmbr', 'gptboot', 'gptboot.efi'].map((name) =>
      readContent(system.require(`/boot/${name}`).content),
    );
    return { mbr, boot: await withGptRepair(boot), efi };
  },
  bootCodeOrigins: ['base.txz'],
};

export default freebsd;
