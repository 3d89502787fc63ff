/** Two TCP and UDP stacks on the simulated clock, and a wire between them that can misbehave. */
import { parseIp } from '../../../apps/lib/addresses.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import { Ip } from '../../../apps/lib/ip/index.ts';
import { Tcp } from '../../../apps/lib/tcp/index.ts';
import { Udp } from '../../../apps/lib/udp/index.ts';

export const macOf = (number) => `02:00:00:00:00:0${number}`;
export const SERVER = parseIp('192.0.2.2');
export const SERVER6 = parseIp('2001:db8::2');

/** Host 1 or 2 of 192.0.2.0/24 and 2001:db8::/64, which knows the other's MAC address. */
export async function startStack(number, options = {}) {
  const other = 3 - number;
  const settings = {
    interfaces: { lan: { addresses: [`192.0.2.${number}/24`, `2001:db8::${number}/64`] } },
    neighbours: { [`192.0.2.${other}`]: macOf(other), [`2001:db8::${other}`]: macOf(other) },
  };
  const stack = {};
  const app = (net) => {
    const ip = new Ip(net, settings);
    Object.assign(stack, { tcp: new Tcp(net, ip, options), udp: new Udp(net, ip) });
    return { receive: (packet, from) => ip.receive(packet, from) };
  };
  return Object.assign(await Harness.start(app, { ports: ['lan'], macs: { lan: macOf(number) } }), stack);
}

export class Wire {
  /** Milliseconds since the start. */
  time = 0;
  delay = 5;
  /** What arrives for a frame that was sent: a list of `[frame, extra delay]`. */
  carry = (frame) => [[frame, 0]];
  #arrivals = new Map();

  static async connect(clientOptions = {}, serverOptions = clientOptions) {
    const [client, server] = [await startStack(1, clientOptions), await startStack(2, serverOptions)];
    return Object.assign(new Wire(), { client, server });
  }

  run(milliseconds) {
    for (let step = 0; step < milliseconds; step++) this.#step();
  }

  until(done, limit = 600_000) {
    const start = this.time;
    while (!done()) {
      if (this.time - start > limit) throw new Error(`not done after ${limit} ms`);
      this.#step();
    }
    return this.time - start;
  }

  #step() {
    this.#pickUp(this.client, this.server);
    this.#pickUp(this.server, this.client);
    this.time++;
    this.client.advance(1);
    this.server.advance(1);
    for (const [to, frame] of this.#arrivals.get(this.time) ?? []) to.inject('lan', frame);
    this.#arrivals.delete(this.time);
  }

  #pickUp(from, to) {
    for (const [frame, extra] of from.take('lan').flatMap((sent) => this.carry(sent, from))) {
      const due = this.time + this.delay + extra;
      if (!this.#arrivals.has(due)) this.#arrivals.set(due, []);
      this.#arrivals.get(due).push([to, frame]);
    }
  }
}

/** One end of a connection: it writes `data` as there is room, closes, and notes all that it hears. */
export class Talker {
  chunks = [];
  ended = false;
  closed = false;
  failure;
  #rest;

  /** Without `data` it writes nothing and stays open. */
  constructor(data) {
    this.#rest = data;
  }

  get heard() {
    return Buffer.concat(this.chunks);
  }

  attach(connection) {
    this.connection = connection;
    connection.handlers = {
      open: () => this.#pour(),
      drain: () => this.#pour(),
      data: (data) => this.chunks.push(data),
      end: () => Object.assign(this, { ended: true }),
      close: (failure) => Object.assign(this, { closed: true, failure }),
    };
    if (connection.state === 'open') this.#pour();
    return this;
  }

  #pour() {
    while (this.#rest?.length > 0) {
      const piece = this.#rest.subarray(0, 14_600);
      this.#rest = this.#rest.subarray(piece.length);
      if (!this.connection.write(piece)) return;
    }
    if (this.#rest) this.connection.end();
  }
}

/** Opens a connection over which the client sends `up` and the server `down`. */
export function converse(wire, up, down, address = SERVER) {
  const [client, server] = [new Talker(up), new Talker(down)];
  wire.server.tcp.listen(80, (connection) => server.attach(connection));
  client.attach(wire.client.tcp.connect({ address, port: 80 }));
  return { client, server, done: () => client.closed && server.closed };
}
