// Subscribers who come and go on access servers with real servers' habits, over a network that loses,
// repeats and delays requests. It knows who truly has each address, and shares no code with NetCounter.
import { accounting, onLink } from './frames.ts';

const INTERVAL = 120;
const POOL = 24;
const USERS = 18;
/** The longest that a request is under way, in seconds. */
const LONGEST_DELAY = 20;

/** `fields` changes a request as such a server would. */
const SERVERS = [
  // As accel-ppp by default: unique ids and a session time, but no delay and no time stamp.
  { nas: '198.51.100.1', fields: ({ serial }) => ({ id: `p${serial}`, delay: undefined, stamp: undefined }) },
  // A hotspot: the id is a slot's number, so it comes back at once. It has a factory address and no clock.
  ...['198.51.100.2', '198.51.100.3'].map((sender) => ({
    ...{ nas: '192.168.1.1', sender, clock: 0 },
    fields: ({ slot, user }) => ({ id: `${slot}`, port: slot, station: `mac of ${user}` }),
  })),
  // A wireless controller: one id for all, the on-link prefixes, and Stops without the realm.
  {
    ...{ nas: '198.51.100.4', clock: 1_700_000_000 },
    fields: ({ user }, status) => ({
      ...{ id: '00000000', prefix: ['fe80::/64', '2001:db8:ff::/64'] },
      user: status === 'stop' ? user.replace(/@.*/, '') : user,
    }),
  },
  // A broadband gateway: a service session within each session, and the prefix in the Start alone.
  {
    ...{ nas: '198.51.100.5', clock: 1_700_003_600, services: true },
    fields: ({ serial, host }, status) => ({
      id: `g${serial}`,
      delegated: status === 'start' ? `2001:db8:${host + 1}00::/56` : undefined,
    }),
  },
];

export class Subscribers {
  /** The sessions that are truly up, by address. `announced` has the addresses that requests have told of. */
  online = new Map();
  #random;
  #loss;
  #underWay = [];
  #serial = 0;

  /** `loss` is the percentage of requests that never arrive. */
  constructor(random, loss) {
    this.#random = random;
    this.#loss = loss;
  }

  /** Lives through one second, and returns the frames that arrive in it. */
  step(now) {
    const random = this.#random;
    if (random.below(8) === 0) this.#connect(now);
    for (const session of this.online.values()) {
      const age = now - session.began;
      if (age > 0 && age % INTERVAL === 0) this.#send(session, 'interim', now);
      if (session.server.services && (age === 10 || age === 50)) {
        const service = {
          ...session,
          serial: `${session.serial}s`,
          began: session.began + 10,
          announced: new Set(),
        };
        this.#send(service, age === 10 ? 'start' : 'stop', now);
      }
      if (now < session.ends) continue;
      this.#send(session, 'stop', now);
      this.online.delete(session.address);
    }
    const due = this.#underWay.filter(({ arrives }) => arrives === now);
    this.#underWay = this.#underWay.filter(({ arrives }) => arrives > now);
    for (const { session, fields } of due) {
      session.announced.add(fields.address);
      if (fields.delegated) session.announced.add(fields.delegated.replace('/56', '1'));
    }
    return due.map(({ frame }) => frame);
  }

  #connect(now) {
    const random = this.#random;
    const sessions = [...this.online.values()];
    const [host, user] = [random.below(POOL), `user${random.below(USERS)}@example.net`];
    const address = `192.0.2.${host}`;
    if (this.online.has(address) || sessions.some((session) => session.user === user)) return;
    const server = random.pick(SERVERS);
    let slot = 1;
    while (sessions.some((session) => session.server === server && session.slot === slot)) slot++;
    const times = { began: now, ends: now + random.between(60, 500) };
    const session = {
      serial: this.#serial++,
      server,
      slot,
      user,
      host,
      address,
      ...times,
      announced: new Set(),
    };
    this.online.set(address, session);
    this.#send(session, 'start', now);
  }

  #send(session, status, now) {
    const random = this.#random;
    const { server, user, address, began } = session;
    for (let copies = random.pick([1, 1, 1, 2]); copies > 0; copies--) {
      if (random.below(100) < this.#loss) continue;
      const delay = random.below(4) === 0 ? random.between(1, LONGEST_DELAY) : 0;
      const fields = {
        ...{ status, nas: server.nas, user, address, delay: random.pick([delay, 0]) },
        ...{ age: status === 'start' ? undefined : now - began, stamp: server.clock + now },
        ...server.fields(session, status),
      };
      this.#underWay.push({
        arrives: now + delay,
        frame: onLink(accounting(fields), server.sender ?? server.nas),
        session,
        fields,
      });
    }
  }
}
