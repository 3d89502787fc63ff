/** Left to itself, V8 lets some 80 MB of used buffers pile up, which a small board cannot spare. */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const ALLOWANCE = 1024 * 1024;

let collect: ((options: { type: 'minor' }) => void) | undefined;
let piled = 0;

/** Call it for each buffer that will soon be dropped. A collection of the young objects takes about a millisecond. */
export function shortLived(data: Buffer): Buffer {
  piled += data.length;
  if (piled < ALLOWANCE) return data;
  piled = 0;
  if (!collect) setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc');
  collect?.({ type: 'minor' });
  return data;
}
