/** The options of IPv4 and of TCP, which have one form: a kind, a length that counts both, and a value. */
const END_OF_OPTIONS = 0;
export const NO_OPERATION = 1;

/** Each option in `bytes`, in the same memory. A malformed one takes the rest, so its length byte is wrong. */
export function* optionsIn(bytes: Buffer): Iterable<Buffer> {
  for (let at = 0, size = 0; at < bytes.length && bytes[at] !== END_OF_OPTIONS; at += size) {
    if (bytes[at] === NO_OPERATION) size = 1;
    else size = bytes[at + 1] >= 2 ? bytes[at + 1] : bytes.length;
    if (bytes[at] !== NO_OPERATION) yield bytes.subarray(at, at + size);
  }
}
