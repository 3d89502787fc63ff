import { join } from 'node:path';
import { execa } from 'execa';
import { ownPath } from '../../../image/core/paths.ts';
import { temporaryDirectory } from '../cli.ts';

const FLAGS = ['-O1', '-Wall', '-Wextra', '-Werror', '-fno-strict-aliasing', '-pthread', '-Ikmod'];
const SANITIZERS = ['-fsanitize=address,undefined', '-fno-sanitize-recover=all', '-no-pie'];

/** Builds a program of this folder with the named parts of kmod/, and resolves to its path. */
export async function compileForHost(name, parts) {
  const program = join(temporaryDirectory(), name);
  const sources = [`test/support/kmod/${name}.c`, ...parts.map((part) => `kmod/${part}.c`)];
  await execa('gcc', [...FLAGS, ...SANITIZERS, ...sources, '-o', program], { cwd: ownPath() });
  return program;
}
