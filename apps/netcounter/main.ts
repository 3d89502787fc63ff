import { join } from 'node:path';
import { defineApp, type Net, type Port, Protocol, parseDuration } from '../lib/index.ts';
import { Meter } from './count/meter.ts';
import { DOWN, EITHER, UP } from './count/tally.ts';
import { type Folders, makeFolders, volatileFolder } from './delivery/folders.ts';
import { Outbox } from './delivery/outbox.ts';
import { Follower } from './instances/follower.ts';
import { Leader } from './instances/leader.ts';
import { Periods } from './periods.ts';
import { printer } from './printer.ts';
import { Feed } from './radius/feed.ts';
import { Journal } from './radius/journal.ts';
import { Sessions } from './radius/sessions.ts';
import type { Settings } from './settings.ts';

const BRIDGE: Record<string, { partner: string; side: number }> = {
  inside: { partner: 'outside', side: UP },
  outside: { partner: 'inside', side: DOWN },
};

/** A copy of the sessions must never drop one by itself. It hears of a new one before the one that made room. */
const SPARE_SESSIONS = 256;

/** What every process counts with. */
interface Parts {
  sessions: Sessions;
  meter: Meter;
  feed: Feed;
}

/** What a process does besides counting. */
interface Role {
  periods: Pick<Periods, 'due' | 'advance' | 'cut'>;
  stop(): Promise<void> | void;
}

/** The port by which this one's frames leave. A mirror port has none. */
function partnerOf(net: Net, port: Port, { mirror }: Settings): Port | undefined {
  return mirror ? undefined : net.ports.find(({ role }) => role === BRIDGE[port.role]?.partner);
}

const periodOf = ({ period }: Settings): number => Math.max(1, parseDuration(period));

/** A further instance has only a copy of the sessions, and hands its sums to the first. */
function makeParts(net: Net, settings: Settings): Parts {
  const { limits, radius } = settings;
  const isFirst = net.instance === 0;
  const began = net.now;
  const sessions = new Sessions({
    limit: limits.sessions + (isFirst ? 0 : SPARE_SESSIONS),
    timeout: isFirst && radius.timeout !== undefined ? parseDuration(radius.timeout) : undefined,
    origin: net.wallClock(),
    elapsed: () => (net.now - began) / 1000,
  });
  const meter = new Meter(sessions, settings, isFirst ? net.instances : 1);
  return { sessions, meter, feed: new Feed(net, settings, sessions, () => meter.drain()) };
}

function openJournal(net: Net, { durable, volatile }: Folders, sessions: Sessions): Journal {
  const journal = new Journal(join(durable ?? volatile, 'sessions'), sessions, (text) => net.log(text));
  if (durable) journal.absorb(join(volatile, 'sessions'));
  return journal;
}

function printing(net: Net, { meter }: Parts, settings: Settings): Role {
  const periods = new Periods(net, meter, periodOf(settings), printer(net));
  return { periods, stop: () => periods.finish() };
}

async function delivering(net: Net, { sessions, meter, feed }: Parts, settings: Settings): Promise<Role> {
  const folders = makeFolders(net);
  const journal = openJournal(net, folders, sessions);
  const leader = net.instances > 1 ? new Leader(net, folders.volatile, journal) : undefined;
  await leader?.complete;

  const mirrors = net.ports.filter((port) => !partnerOf(net, port, settings));
  const period = periodOf(settings);
  const { periods } = new Outbox({ net, settings, period, folders, meter, sessions, mirrors, leader });
  if (leader) {
    leader.onOverheard = (request, source) => feed.take(request, source);
    leader.onFull = () => periods.cut();
  }
  feed.listen(() => Promise.all([journal.saved(), leader?.inStep()]));
  async function stop(): Promise<void> {
    feed.close();
    await Promise.all([periods.finish(), journal.saved()]);
    leader?.close();
  }
  return { periods, stop };
}

async function following(net: Net, { sessions, meter, feed }: Parts): Promise<Role> {
  const follower = new Follower(net, volatileFolder(net), meter, sessions);
  feed.onOverheard = (request, source) => follower.relay(request, source);
  await follower.inStep;
  return { periods: follower, stop: () => follower.finish() };
}

/** Counts every packet by user, service and direction, as a bridge or on a mirror port. */
export default defineApp<Settings>(async (net, settings) => {
  const live = net.instance > 0 ? following : delivering;
  const parts = makeParts(net, settings);
  const { meter, feed } = parts;
  const { periods, stop } = await (net.offline ? printing : live)(net, parts, settings);
  const partners = net.ports.map((port) => partnerOf(net, port, settings));
  // In a capture, as on a mirror port, both directions may arrive on one port.
  const sides = net.ports.map(({ index, role }) =>
    partners[index] && !net.offline ? BRIDGE[role].side : EITHER,
  );
  meter.onFull = () => periods.cut();
  const { tappedPort } = feed;

  function beginBatch(): void {
    meter.drain();
    if (net.now >= periods.due) periods.advance();
    meter.now.set(net.now);
  }

  return {
    receive(packet, from): void {
      if (net.now !== meter.now.micros) beginBatch();
      const { datagram } = meter;
      datagram.read(packet);
      if ((datagram.ports & 0xffff) === tappedPort && datagram.protocol === Protocol.udp)
        feed.overhear(packet, datagram);

      // One call each of `send` and `count`, so that both fit in what the compiler will inline.
      const to = partners[from.index];
      if (to === undefined) net.free(packet);
      // A frame that found no room in the way out has not crossed, and is not charged.
      else if (!to.send(packet)) return;
      meter.count(sides[from.index]);
    },
    stop,
  };
});
