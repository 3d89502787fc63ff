/**
 * Seeded histories of TCP connections through a load balancer, from so few client ports that they are reused
 * all the time. A box is the balancer: `send(side, frame)` gives what came out, `setUp(servers)` says which
 * servers live, and `wait(milliseconds)` lets time pass.
 */
import { tcp } from '../frames.ts';
import { seeded } from '../random.ts';
import { answerPings, FAR, HOST, NETWORK, OTHER_HOST, reply, start } from './rig.ts';

export const VIRTUAL = ['192.0.2.1', '192.0.2.2'];
export const SERVERS = [HOST, OTHER_HOST];
const [FIN, SYN, RST, ACK] = [1, 2, 4, 16];
const SYN_TRIES = 3;
const ENDINGS = ['close', 'half close', 'client reset', 'server reset', 'vanish'];

/** Without `bothUp` one server lives at a time, so that every balancer has the same choice. */
export function historyOf(seed, length, { bothUp = false, waits = false } = {}) {
  const random = seeded(seed);
  const states = [[HOST], [OTHER_HOST], ...(bothUp ? [SERVERS] : [])];
  const events = Array.from({ length }, () => {
    const ends = {
      from: FAR,
      fromPort: 40000 + random.below(3),
      to: random.pick([...VIRTUAL, ...VIRTUAL, HOST]),
      toPort: 80,
    };
    const roll = random.below(40);
    if (roll < 2) return { kind: 'servers', up: random.pick(states) };
    if (roll < 3 && waits) return { kind: 'wait', milliseconds: random.pick([10_000, 70_000, 250_000]) };
    if (roll < 18) return { kind: 'connect', ends, numbers: [random.below(2 ** 32), random.below(2 ** 32)] };
    return { kind: roll < 30 ? 'data' : random.pick(ENDINGS), ends };
  });
  return [{ kind: 'servers', up: [HOST] }, ...events];
}

const keyOf = ({ from, fromPort, to, toPort }) => `${from}:${fromPort} ${to}:${toPort}`;

class Endpoints {
  up = [];
  /** What the client and the servers remember, each by the addresses and ports that it sees. */
  atClient = new Map();
  atServers = new Map();

  constructor(box) {
    this.box = box;
  }

  async fromClient(connection, flags, payload = '') {
    const { ends, client: sequence, server: acknowledgment } = connection;
    connection.client = (sequence + payload.length + (flags & FIN)) >>> 0;
    return (await this.box.send('outside', tcp({ ...ends, flags, sequence, acknowledgment, payload })))[0];
  }

  async fromServer(connection, flags, payload = '') {
    const { seen, server: sequence, client: acknowledgment } = connection;
    connection.server = (sequence + payload.length + (flags & FIN ? 1 : 0) + (flags & SYN ? 1 : 0)) >>> 0;
    return (await this.box.send('inside', tcp(reply(seen, { flags, sequence, acknowledgment, payload }))))[0];
  }

  forget(connection) {
    this.atClient.delete(keyOf(connection.ends));
    this.atServers.delete(keyOf(connection.seen));
  }

  /** A client that calls again from the same port has lost the connection that it had. */
  async connect({ ends, numbers: [initial, server] }) {
    this.atClient.delete(keyOf(ends));
    if (ends.to === HOST && !this.up.includes(HOST)) return 'absent';
    for (let tries = 0; tries < SYN_TRIES; tries++) {
      const [seen] = await this.box.send('outside', tcp({ ...ends, flags: SYN, sequence: initial }));
      if (!seen) continue;
      if (!this.up.includes(seen.to)) return 'sent to a dead server';
      const old = this.atServers.get(keyOf(seen));
      if (old && this.atClient.get(keyOf(old.ends)) === old) return 'mixed up with another connection';
      if (old) {
        // RFC 9293, section 3.5.1: the server acknowledges what it had, and the client resets that.
        const challenge = await this.fromServer(old, ACK);
        if (challenge && (await this.fromClient({ ...old, ends: reply(challenge) }, RST)))
          this.atServers.delete(keyOf(seen));
        continue;
      }
      const connection = { ends, seen, client: (initial + 1) >>> 0, server };
      const answer = await this.fromServer(connection, SYN | ACK);
      if (!answer) continue;
      if (keyOf(reply(answer)) !== keyOf(ends)) return 'answered from a wrong address';
      if (!(await this.fromClient(connection, ACK))) return 'blocked';
      this.atClient.set(keyOf(ends), connection);
      this.atServers.set(keyOf(seen), connection);
      return seen.fromPort === ends.fromPort ? 'connected' : 'connected from another port';
    }
    return 'blocked';
  }

  async act(event) {
    const { kind, ends } = event;
    if (kind === 'connect') return this.connect(event);
    if (kind === 'wait') await this.box.wait(event.milliseconds);
    if (kind === 'servers') {
      this.up = event.up;
      for (const each of this.atServers.values()) if (!this.up.includes(each.seen.to)) this.forget(each);
      await this.box.setUp(this.up);
    }
    if (!ends) return 'done';
    const connection = this.atClient.get(keyOf(ends));
    if (!connection) return 'absent';
    if (kind === 'data') {
      const there = await this.fromClient(connection, ACK, 'ping');
      const back = await this.fromServer(connection, ACK, 'pong');
      const right =
        there && back && keyOf(there) === keyOf(connection.seen) && keyOf(reply(back)) === keyOf(ends);
      return right ? 'delivered' : 'lost';
    }
    if (kind.endsWith('close')) await this.fromClient(connection, FIN | ACK);
    if (kind === 'close') {
      await this.fromServer(connection, FIN | ACK);
      await this.fromClient(connection, ACK);
    }
    if (kind === 'client reset') await this.fromClient(connection, RST | ACK);
    if (kind === 'server reset') await this.fromServer(connection, RST | ACK);
    this.forget(connection);
    return 'done';
  }
}

/** Each event, with what became of it. */
export async function play(history, box) {
  const endpoints = new Endpoints(box);
  const outcomes = [];
  for (const event of history) outcomes.push({ ...event, result: await endpoints.act(event) });
  return outcomes;
}

export async function lsnatBox() {
  const servers = SERVERS.map((address) => ({ address }));
  const service = (address) => [
    `to_${address.at(-1)}`,
    { address, port: 80, servers, health: { type: 'ping' } },
  ];
  const interfaces = {
    ...NETWORK.interfaces,
    outside: { addresses: VIRTUAL.map((address) => `${address}/24`) },
  };
  const routes = NETWORK.routes.slice(0, 1);
  const neighbours = Object.fromEntries(
    Object.entries(NETWORK.neighbours).filter(([address]) => !address.includes(':')),
  );
  const rig = await start('lsnat', {
    interfaces,
    routes,
    neighbours,
    services: Object.fromEntries(VIRTUAL.map(service)),
  });
  let alive = [];
  return {
    send: (side, frame) => rig.send(side, frame),
    wait: (milliseconds) => answerPings(rig, milliseconds / 2000, ...alive),
    setUp(up) {
      alive = up;
      answerPings(rig, 4, ...alive);
    },
  };
}
