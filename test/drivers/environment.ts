/** Sets this process up so that all that it starts finds the same programs. */
import { join } from 'node:path';
import { $ } from 'zx';

export const ROOT = join(import.meta.dirname, '../..');
/** Where the packages that test/packages.txt marks with "unpack" go. */
export const UNPACKED = join(ROOT, 'node_modules/.cache/debian');

process.env.PATH = [
  join(ROOT, 'node_modules/.bin'),
  process.env.PATH,
  ...['/usr/sbin', '/sbin', join(UNPACKED, 'usr/bin'), join(UNPACKED, 'usr/sbin')],
].join(':');
// Hundreds of short processes load the same TypeScript.
process.env.NODE_COMPILE_CACHE ??= join(ROOT, 'node_modules/.cache/code');
$.quiet = true;
