const CACHE_LINE = 64;
/** glibc's malloc maps a large block on its own, and puts a header of this size before it. */
const MALLOC_HEADER = 16;

/** A large table whose entries each lie in one cache line. With another allocator it is only slower. */
export function alignedWords(length: number): Int32Array {
  const memory = new ArrayBuffer(length * Int32Array.BYTES_PER_ELEMENT + CACHE_LINE);
  return new Int32Array(memory, CACHE_LINE - MALLOC_HEADER, length);
}
