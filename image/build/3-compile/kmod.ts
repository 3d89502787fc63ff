/** Cross-compiles kmod/ against the FreeBSD headers of the npm toolchain. */
import { readdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { ownPath } from '../../core/paths.ts';
import { type Blob, cached } from '../support/cache/cache.ts';
import { zig, zigLibrary } from './zig.ts';

export const KMOD_NAME = 'nettap.ko';

/** 15.0-RELEASE. The loader accepts the module from here to the end of 15, and 1500000 would round down. */
const FREEBSD_VERSION = 1500068;

/** What sys/conf/kern.mk and kmod.mk ask of amd64 code, and the options of GENERIC that change layouts. */
const FLAGS = [
  ...['-target', 'x86_64-unknown-freebsd15.0', '-std=gnu17', '-O2', '-g0', '-nostdinc', '-ffreestanding'],
  ...['-mcmodel=kernel', '-mno-red-zone', '-mno-mmx', '-mno-sse', '-msoft-float', '-fno-pic'],
  ...['-fno-strict-aliasing', '-fwrapv', '-fno-common', '-fno-omit-frame-pointer', '-fstack-protector'],
  ...['-fno-asynchronous-unwind-tables', '-fno-addrsig', '-fno-ident', '-Wall', '-Wextra', '-Werror'],
  ...['-D_KERNEL', '-DKLD_MODULE', '-DVIMAGE', '-DSMP', `-D__FreeBSD_version=${FREEBSD_VERSION}`],
];

function compile(source: string, object: string): Promise<void> {
  const headers = ['x86_64-freebsd-none', 'generic-freebsd'].map((name) => zigLibrary('libc/include', name));
  const includes = ['kmod/compat', ...headers].flatMap((folder) => ['-isystem', folder]);
  return zig(['clang', ...FLAGS, ...includes, '-c', source, '-o', object]);
}

export async function buildKmod(): Promise<Blob> {
  const key = { step: 'kmod', title: `Compile ${KMOD_NAME}`, module: import.meta.filename, inputs: {} };
  const entry = await cached(key, async (directory) => {
    const sources = readdirSync(ownPath('kmod'))
      .filter((name) => name.endsWith('.c'))
      .sort();
    const objects = sources.map((name) => join(directory, `${name}.o`));
    await Promise.all(sources.map((name, index) => compile(`kmod/${name}`, objects[index])));
    await zig(['ld.lld', '-r', ...objects, '-o', join(directory, KMOD_NAME)]);
    await Promise.all(objects.map((object) => rm(object)));
  });
  return entry.file(KMOD_NAME);
}
