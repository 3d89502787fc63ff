/** Shares the sessions of a virtual address among servers: load-sharing NAT (RFC 2391). */
import type { Counter, Net } from '../api.ts';
import { mix } from '../classify/hash.ts';
import type { Policy, Translation } from './policy.ts';
import type { Tuple } from './tuple.ts';

export interface Server {
  address: number;
  port: number;
  weight: number;
  /** Only a server that is up gets new sessions. */
  up: boolean;
  /** Sessions that it was given, in all. */
  sessions: Counter;
  /** The balancer's, from 0: sessions that are open, and the turns that round-robin owes it. */
  open: number;
  credit: number;
}

export interface Service {
  protocol: number;
  address: number;
  port: number;
  method: keyof typeof METHODS;
  servers: Server[];
}

function best(servers: Server[], score: (server: Server) => number): Server {
  return servers.reduce((leader, server) => (score(server) > score(leader) ? server : leader));
}

/** Spreads a heavy server's turns among the others'. */
function roundRobin(servers: Server[]): Server {
  for (const server of servers) server.credit += server.weight;
  const chosen = best(servers, ({ credit }) => credit);
  for (const { weight } of servers) chosen.credit -= weight;
  return chosen;
}

function leastSessions(servers: Server[]): Server {
  const share = (server: Server): number => server.open / server.weight;
  const least = Math.min(...servers.map(share));
  return roundRobin(servers.filter((server) => share(server) === least));
}

/** Rendezvous hashing, with no seed: a client moves only if its own server fails, even over a restart. */
function sourceHash(servers: Server[], { source }: Tuple): Server {
  return best(servers, ({ address, port, weight }) => {
    const uniform = ((mix(mix(mix(0, source), address), port) >>> 0) + 0.5) / 2 ** 32;
    return Math.log(uniform) / weight;
  });
}

const METHODS = { 'round-robin': roundRobin, 'least-sessions': leastSessions, 'source-hash': sourceHash };

export class Balancer implements Policy {
  /** Clients vanish without a word, and their connections must not keep new ones out. */
  readonly staleAfter = 240;
  readonly #services: Service[];
  readonly #noServer: Counter;

  constructor(net: Net, services: Service[]) {
    this.#services = services;
    this.#noServer = net.counter('lsnat_drop_no_server');
  }

  passes(): boolean {
    return true;
  }

  open(tuple: Tuple): Translation | Counter | undefined {
    const isCalled = ({ address, port }: Service | Server): boolean =>
      address === tuple.destination && port === tuple.destinationPort;
    const services = this.#services.filter(({ protocol }) => protocol === tuple.protocol);
    const service = services.find(isCalled);
    // A call straight to a server needs a flow too, or its answers could be taken for those of a session.
    if (!service) return services.some(({ servers }) => servers.some(isCalled)) ? { tuple } : undefined;
    const servers = service.servers.filter(({ up }) => up);
    if (servers.length === 0) return this.#noServer;
    const server = METHODS[service.method](servers, tuple);
    server.sessions.value++;
    server.open++;
    const translated = { ...tuple, destination: server.address, destinationPort: server.port };
    return { tuple: translated, owner: server, failed: () => !server.up, finish: () => void server.open-- };
  }
}
