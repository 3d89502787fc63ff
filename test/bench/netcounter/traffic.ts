// Made-up traffic of an ISP: each flow belongs to one user, and goes one way.
import { formatIpv4 } from '../../../apps/lib/index.ts';
import { accounting, frame, onLink } from '../../support/netcounter/frames.ts';
import { seeded } from '../../support/random.ts';

export const PORTS = [443, 443, 443, 443, 443, 443, 80, 53, 993, 27_015];
const USER_NETWORK = 0x0a000001;
const SERVER_NETWORK = 0xc6120000;

const nameOf = (user) => `user${user}@example.net`;
const addressOf = (user) => formatIpv4(USER_NETWORK + user);

export function staticUsers(count) {
  return Object.fromEntries(Array.from({ length: count }, (_, user) => [addressOf(user), nameOf(user)]));
}

/** The RADIUS Start of a user, as it crosses the link. */
export function startOf(user) {
  const id = (0x10000000 + user).toString(16);
  return onLink(accounting({ status: 'start', user: nameOf(user), id, address: addressOf(user) }));
}

export class Traffic {
  /** The frame of the latest packet: 64 bytes on the wire. */
  frame = frame('10.0.0.1', '198.18.0.1', 46);

  constructor(users, flows) {
    this.users = users;
    this.flows = flows;
    this.random = seeded(1);
  }

  /** Writes a packet of a flow into the frame at `offset`, and says whether it goes up. */
  write(view, offset, flow) {
    const connection = flow >> 1;
    const turn = Math.floor(connection / this.users);
    const up = (flow & 1) === 0;
    view.setUint32(offset + (up ? 26 : 30), USER_NETWORK + (connection % this.users));
    view.setUint32(offset + (up ? 30 : 26), SERVER_NETWORK + (connection % 65_521));
    view.setUint16(offset + (up ? 34 : 36), 30_000 + turn);
    view.setUint16(offset + (up ? 36 : 34), PORTS[(Math.imul(connection, 0x9e3779b1) >>> 8) % PORTS.length]);
    return up;
  }

  /** Every flow once, then flows at random: the worst case for caches. */
  flowOf(packet) {
    return packet < this.flows ? packet : this.random.below(this.flows);
  }
}
