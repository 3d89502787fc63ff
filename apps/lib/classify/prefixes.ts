import { parseCidr } from '../index.ts';
import { alignedWords } from './cache-line.ts';
import { mix, SEED, slotsFor } from './hash.ts';

/** An address's bytes in hexadecimal, a slash and a length: "c0000200/24". Equal prefixes are equal strings. */
export type Prefix = string;

export function prefixOf(address: Uint8Array, length: number = address.length * 8): Prefix {
  const masked = Buffer.from(address).map((byte, at) => byte & (maskOf(length - at * 8) >>> 24));
  // Joined, not added: V8 would keep the parts of a sum apart, at twice the memory.
  return [(masked as Buffer).toString('hex'), length].join('/');
}

/** An address alone is a prefix of full length. */
export function parsePrefix(text: string): Prefix {
  const { address, length } = parseCidr(text);
  return prefixOf(address, length);
}

export function versionOf(prefix: Prefix): number {
  return prefix.indexOf('/') === 8 ? 4 : 6;
}

function maskOf(bits: number): number {
  if (bits <= 0) return 0;
  return bits >= 32 ? -1 : -1 << (32 - bits);
}

// An entry is eight words: four of address, then these. Entry 0 stands for none.
const TAG = 4;
const NEXT = 5;
/** Two words for the table's user, which arrive in the same cache line as the address. */
export const NOTE = 6;
export const STRIDE = 8;

/** A tag is the length, plus this for IPv6. */
const IPV6_TAG = 256;
/** Few chains are longer. */
const PREFETCHED_LINKS = 2;

/** Longest-prefix match by one hash look-up for each length in use, of which an ISP has few. */
export class PrefixTable<Owner> {
  size = 0;
  declare readonly entries: Int32Array;
  readonly owners: (Owner | undefined)[] = [undefined];
  declare private readonly heads: Int32Array;
  private readonly unused: number[] = [];
  private readonly uses = new Map<number, number>();
  private tags4: number[] = [];
  private tags6: number[] = [];
  private commonest4 = 0;
  private commonest6 = IPV6_TAG;
  /** The address in hand. */
  private readonly words = new Int32Array(4);

  constructor(capacity: number) {
    this.entries = alignedWords((capacity + 1) * STRIDE);
    this.heads = new Int32Array(slotsFor(capacity + 1) / 2);
  }

  /** The entry of the longest prefix that holds the address at `addresses[at]`, or 0. */
  match(version: number, addresses: Int32Array, at: number): number {
    const tags = version === 4 ? this.tags4 : this.tags6;
    for (let index = 0; index < tags.length; index++) {
      const tag = tags[index];
      if (version !== 4) this.takeMasked(addresses, at, tag);
      const entry = version === 4 ? this.findIpv4(addresses[at] & maskOf(tag), tag) : this.find(tag);
      if (entry !== 0) return entry;
    }
    return 0;
  }

  /** Where `match` would look for an address if its prefix has the length that most have. */
  likelyBucket(version: number, addresses: Int32Array, at: number): number {
    if (version === 4) return this.ipv4Bucket(addresses[at] & maskOf(this.commonest4), this.commonest4);
    this.takeMasked(addresses, at, this.commonest6);
    return this.bucket(this.commonest6);
  }

  /**
   * Reads the first `count` buckets and their entries, in loops in which no read waits for another, so that
   * `match` finds them in the processor's cache. It overwrites `buckets`.
   */
  prefetch(buckets: Int32Array, count: number): void {
    const { heads, entries } = this;
    for (let index = 0; index < count; index++) buckets[index] = heads[buckets[index]];
    for (let link = 0; link < PREFETCHED_LINKS; link++) {
      for (let index = 0; index < count; index++) buckets[index] = entries[buckets[index] * STRIDE + NEXT];
    }
  }

  /** The entry of exactly this prefix, or 0. */
  entryOf(prefix: Prefix): number {
    return this.find(this.take(prefix));
  }

  ownerOf(prefix: Prefix): Owner | undefined {
    return this.owners[this.entryOf(prefix)];
  }

  /** The prefix must be new, and the table not full. */
  add(prefix: Prefix, owner: Owner): void {
    const tag = this.take(prefix);
    const bucket = this.bucket(tag);
    const entry = this.unused.pop() ?? this.owners.length;
    this.owners[entry] = owner;
    this.entries.set(this.words, entry * STRIDE);
    this.entries.set([tag, this.heads[bucket], 0, 0], entry * STRIDE + TAG);
    this.heads[bucket] = entry;
    this.use(tag, 1);
  }

  remove(prefix: Prefix): void {
    const { entries, heads } = this;
    const tag = this.take(prefix);
    const entry = this.find(tag);
    if (entry === 0) return;
    const bucket = this.bucket(tag);
    const next = entries[entry * STRIDE + NEXT];
    let before = heads[bucket];
    if (before === entry) heads[bucket] = next;
    else {
      while (entries[before * STRIDE + NEXT] !== entry) before = entries[before * STRIDE + NEXT];
      entries[before * STRIDE + NEXT] = next;
    }
    this.owners[entry] = undefined;
    this.unused.push(entry);
    this.use(tag, -1);
  }

  private takeMasked(addresses: Int32Array, at: number, tag: number): void {
    const { words } = this;
    const length = tag & (IPV6_TAG - 1);
    words[0] = addresses[at] & maskOf(length);
    words[1] = addresses[at + 1] & maskOf(length - 32);
    words[2] = addresses[at + 2] & maskOf(length - 64);
    words[3] = addresses[at + 3] & maskOf(length - 96);
  }

  /** Takes a prefix in hand and returns its tag. */
  private take(prefix: Prefix): number {
    const slash = prefix.indexOf('/');
    for (let word = 0; word < 4; word++) {
      this.words[word] = word * 8 < slash ? Number.parseInt(prefix.slice(word * 8, word * 8 + 8), 16) : 0;
    }
    return Number(prefix.slice(slash + 1)) + (versionOf(prefix) === 6 ? IPV6_TAG : 0);
  }

  private ipv4Bucket(network: number, tag: number): number {
    return mix((SEED + tag) | 0, network) & (this.heads.length - 1);
  }

  private bucket(tag: number): number {
    const { words } = this;
    if (tag < IPV6_TAG) return this.ipv4Bucket(words[0], tag);
    return (
      mix(mix(mix(mix((SEED + tag) | 0, words[0]), words[1]), words[2]), words[3]) & (this.heads.length - 1)
    );
  }

  private findIpv4(network: number, tag: number): number {
    const { entries } = this;
    let entry = this.heads[this.ipv4Bucket(network, tag)];
    while (entry !== 0 && (entries[entry * STRIDE] !== network || entries[entry * STRIDE + TAG] !== tag)) {
      entry = entries[entry * STRIDE + NEXT];
    }
    return entry;
  }

  private find(tag: number): number {
    const { entries, words } = this;
    let entry = this.heads[this.bucket(tag)];
    while (entry !== 0) {
      const at = entry * STRIDE;
      const sameStart = entries[at] === words[0] && entries[at + 1] === words[1];
      const sameEnd = entries[at + 2] === words[2] && entries[at + 3] === words[3];
      if (sameStart && sameEnd && entries[at + TAG] === tag) break;
      entry = entries[at + NEXT];
    }
    return entry;
  }

  private use(tag: number, change: number): void {
    const before = this.uses.get(tag) ?? 0;
    this.size += change;
    if (before + change === 0) this.uses.delete(tag);
    else this.uses.set(tag, before + change);
    const commonest = tag < IPV6_TAG ? 'commonest4' : 'commonest6';
    if (before + change > (this.uses.get(this[commonest]) ?? 0)) this[commonest] = tag;
    if (before > 0 && before + change > 0) return;
    const longestFirst = [...this.uses.keys()].sort((a, b) => b - a);
    this.tags4 = longestFirst.filter((used) => used < IPV6_TAG);
    this.tags6 = longestFirst.filter((used) => used >= IPV6_TAG);
  }
}
