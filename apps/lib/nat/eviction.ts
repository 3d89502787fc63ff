/** Chooses the flow that makes room for a new one. docs/applications/nat.md has the rules. */
import type { FlowTable } from './flows.ts';
import type { Translation } from './policy.ts';
import { SHORTEST_TIMEOUTS } from './timeouts.ts';

const DNS_PORT = 53;
/** In seconds. No resolver waits longer for an answer. */
const DNS_PATIENCE = 10;
/** The clock counts whole seconds, so a flow has surely been silent for one only at this reading. */
const LEAST_IDLE = 2;
/** More than the usual time between keep-alives. */
const LEAST_STREAM_IDLE = 30;
/** A UDP or ICMP flow with no more requests than this is one exchange and its repeats, not a stream. */
const BRIEF_REQUESTS = 3;
/** A second of silence counts this many times in an exchange or a handshake, against once in a stream. */
const BRIEF_WEIGHT = 64;

/** The scores of a flow that nobody will miss, and of one that must stay. Others lie between. */
const OVER = Number.POSITIVE_INFINITY;
const IN_USE = 0;
/** One survey lists the flows that come this close to the highest score. */
const NEAR_HIGHEST = 0.75;
/** How many of the flows that end soon are looked at before a survey. */
const GLANCES = 64;

class Group {
  /** Oldest first. */
  readonly flows = new Set<number>();
  /** Its DNS queries and closed connections. While one of them is over, no survey is needed. */
  readonly endingSoon = new Set<number>();
  /** What the last survey found, oldest last, and the score that each must still have. */
  candidates: number[] = [];
  leastScore = OVER;
  /** The clock at that survey, and whether it found nothing. */
  surveyedAt = -1;
  barren = false;
}

export class Eviction {
  readonly #table: FlowTable;
  readonly #translations: readonly (Translation | undefined)[];
  readonly #staleAfter: number;
  /** By owner, by pool, and under the table itself for all flows. */
  readonly #groups = new Map<object | undefined, Group>();

  /** `translations` is by flow number, and its owner keeps it up. */
  constructor(table: FlowTable, translations: readonly (Translation | undefined)[], staleAfter = OVER) {
    this.#table = table;
    this.#translations = translations;
    this.#staleAfter = staleAfter;
  }

  add(flow: number): void {
    for (const key of this.#keysOf(flow)) {
      const group = this.#groups.get(key) ?? new Group();
      this.#groups.set(key, group);
      group.flows.add(flow);
      if (this.#isDnsQuery(flow)) group.endingSoon.add(flow);
    }
  }

  remove(flow: number): void {
    for (const key of this.#keysOf(flow)) {
      const { flows, endingSoon } = this.#groups.get(key) as Group;
      flows.delete(flow);
      endingSoon.delete(flow);
      if (flows.size === 0) this.#groups.delete(key);
    }
  }

  closed(flow: number): void {
    for (const key of this.#keysOf(flow)) (this.#groups.get(key) as Group).endingSoon.add(flow);
  }

  flowsOf(key: object): number[] {
    return [...(this.#groups.get(key)?.flows ?? [])];
  }

  /** The flow of a group that will be missed least, if any is not in use. */
  choose(key: object): number | undefined {
    const group = this.#groups.get(key);
    if (!group) return undefined;
    const over = this.#glance(group);
    if (over !== undefined) return over;
    const recent = group.surveyedAt === this.#table.clock;
    // Flows that are over may have appeared since, and go before any that might be missed.
    if (!recent && group.leastScore !== OVER) group.candidates = [];
    const listed = this.#take(group);
    if (listed !== undefined || (recent && group.barren)) return listed;
    this.#survey(group);
    return this.#take(group);
  }

  #keysOf(flow: number): object[] {
    const { owner, pool } = this.#translations[flow] as Translation;
    return [this.#table, owner, pool].filter((key) => key !== undefined);
  }

  #isDnsQuery(flow: number): boolean {
    return this.#table.stage(flow) === 'udp' && this.#table.servicePort(flow) === DNS_PORT;
  }

  /** A query that still waits goes to the back, and a connection that was revived goes out. */
  #glance({ endingSoon }: Group): number | undefined {
    let left = Math.min(GLANCES, endingSoon.size);
    for (const flow of endingSoon) {
      if (left-- === 0) break;
      if (this.#disuse(flow) === OVER) return flow;
      endingSoon.delete(flow);
      if (this.#isDnsQuery(flow)) endingSoon.add(flow);
    }
    return undefined;
  }

  #take({ candidates, flows, leastScore }: Group): number | undefined {
    for (let flow = candidates.pop(); flow !== undefined; flow = candidates.pop()) {
      if (flows.has(flow) && this.#score(flow) >= leastScore) return flow;
    }
    return undefined;
  }

  #survey(group: Group): void {
    const flows = [...group.flows];
    const scores = flows.map((flow) => this.#score(flow));
    const highest = scores.reduce((most, score) => Math.max(most, score), IN_USE);
    group.surveyedAt = this.#table.clock;
    group.barren = highest === IN_USE;
    group.leastScore = highest * NEAR_HIGHEST;
    group.candidates = group.barren ? [] : flows.filter((_, at) => scores[at] >= group.leastScore).reverse();
  }

  /** Among flows that might be missed, those of the owner who has the most go first. */
  #score(flow: number): number {
    const disuse = this.#disuse(flow);
    if (disuse === OVER || disuse === IN_USE) return disuse;
    return disuse * (this.#groups.get(this.#translations[flow]?.owner)?.flows.size ?? 1);
  }

  #disuse(flow: number): number {
    const table = this.#table;
    const stage = table.stage(flow);
    const idle = table.idle(flow);
    const idleFrom = (least: number): number => (idle >= least ? idle : IN_USE);
    if (stage === 'closed' || stage === undefined) return OVER;
    if (stage === 'opening') return BRIEF_WEIGHT * idleFrom(LEAST_IDLE);
    if (stage === 'established')
      return idleFrom(this.#translations[flow]?.failed?.() ? LEAST_IDLE : this.#staleAfter);
    if (idle > SHORTEST_TIMEOUTS[stage]) return OVER;
    const requests = table.requests(flow);
    if (this.#isDnsQuery(flow) && (idle > DNS_PATIENCE || table.replies(flow) >= requests)) return OVER;
    return requests <= BRIEF_REQUESTS ? BRIEF_WEIGHT * idleFrom(LEAST_IDLE) : idleFrom(LEAST_STREAM_IDLE);
  }
}
