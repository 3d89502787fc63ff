import type { Cidr } from '../addresses.ts';
import { versionOf } from '../headers/version.ts';

export class Route {
  declare readonly kind: 'unicast' | 'local' | 'broadcast' | 'unreachable';
  /** A place in `Ip.links`. */
  declare readonly link: number;
  /** Undefined when the destination itself is the next hop. */
  declare readonly gateway: Uint8Array | undefined;
  /** Of the network that it leads to. `RouteTable.add` sets it. */
  prefixLength = 0;

  constructor(kind: Route['kind'], link: number, gateway?: Uint8Array) {
    this.kind = kind;
    this.link = link;
    this.gateway = gateway;
  }
}

/** Each step down the trie takes this many bits of the address. */
const STRIDE = 4;
const FAN = 1 << STRIDE;
/** A slot is the node below it, then the entry of the longest prefix that ends in it. 0 is none. */
const SLOT = 2;
const NODE = FAN * SLOT;
const ROOTS = { 4: NODE, 6: 2 * NODE };

function nibble(bytes: Uint8Array, at: number, depth: number): number {
  return (bytes[at + (depth >> 1)] >> (depth & 1 ? 0 : STRIDE)) & (FAN - 1);
}

/** Longest-prefix match, for both versions of IP. */
export class RouteTable {
  #nodes = new Int32Array(8 * NODE);
  #used = 3 * NODE;
  readonly #routes: (Route | undefined)[] = [undefined];
  readonly #lengths: number[] = [-1];
  readonly #byPrefix = new Map<string, Route>();

  /** When the prefix has a route already, returns that and changes nothing. */
  add({ address, length }: Cidr, route: Route): Route | undefined {
    const depth = Math.max(0, Math.ceil(length / STRIDE) - 1);
    let node = ROOTS[versionOf(address).number];
    for (let step = 0; step < depth; step++) node = this.#below(node + nibble(address, 0, step) * SLOT);
    const span = FAN >> (length - depth * STRIDE);
    const first = node + (nibble(address, 0, depth) & -span) * SLOT;

    const key = `${first}/${length}`;
    const rival = this.#byPrefix.get(key);
    if (rival) return rival;
    this.#byPrefix.set(key, route);
    const entry = this.#routes.push(route) - 1;
    this.#lengths.push(length);
    route.prefixLength = length;
    for (let slot = first; slot < first + span * SLOT; slot += SLOT) {
      if (this.#lengths[this.#nodes[slot + 1]] < length) this.#nodes[slot + 1] = entry;
    }
    return undefined;
  }

  /** The route for an address, or for the one of `size` bytes at `bytes[at]`. */
  find(bytes: Uint8Array, at = 0, size = bytes.length): Route | undefined {
    const nodes = this.#nodes;
    let entry = 0;
    for (let node = ROOTS[versionOf(size).number], depth = 0; node !== 0; depth++) {
      const slot = node + nibble(bytes, at, depth) * SLOT;
      if (nodes[slot + 1] !== 0) entry = nodes[slot + 1];
      node = nodes[slot];
    }
    return this.#routes[entry];
  }

  #below(slot: number): number {
    if (this.#nodes[slot] !== 0) return this.#nodes[slot];
    if (this.#used === this.#nodes.length) {
      const larger = new Int32Array(2 * this.#used);
      larger.set(this.#nodes);
      this.#nodes = larger;
    }
    this.#nodes[slot] = this.#used;
    this.#used += NODE;
    return this.#nodes[slot];
  }
}
