import { join } from 'node:path';
import { defineApp, type Net, type Port, Protocol, parseDuration } from '../lib/index.ts';
import { Meter } from './count/meter.ts';
import { DOWN, EITHER, UP } from './count/tally.ts';
import { type Folders, makeFolders } from './delivery/folders.ts';
import { Outbox } from './delivery/outbox.ts';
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

/** The port by which this one's frames leave. A mirror port has none. */
function partnerOf(net: Net, port: Port, { mirror }: Settings): Port | undefined {
  return mirror ? undefined : net.ports.find(({ role }) => role === BRIDGE[port.role]?.partner);
}

function makeSessions(net: Net, { radius, limits }: Settings): Sessions {
  const began = net.now;
  return new Sessions({
    limit: limits.sessions,
    timeout: radius.timeout === undefined ? undefined : parseDuration(radius.timeout),
    origin: net.wallClock(),
    elapsed: () => (net.now - began) / 1000,
  });
}

function openJournal(net: Net, { durable, volatile }: Folders, sessions: Sessions): Journal {
  const journal = new Journal(join(durable ?? volatile, 'sessions'), sessions, (text) => net.log(text));
  if (durable) journal.absorb(join(volatile, 'sessions'));
  return journal;
}

/** Counts every packet by user, service and direction, as a bridge or on a mirror port. */
export default defineApp<Settings>((net, settings) => {
  if (net.instances > 1)
    throw new Error('NetCounter must see every packet in one process: set app.instances to 1');
  const period = Math.max(1, parseDuration(settings.period));
  const sessions = makeSessions(net, settings);
  const meter = new Meter(sessions, settings);

  const partners = net.ports.map((port) => partnerOf(net, port, settings));
  const mirrors = net.ports.filter((port) => !partners[port.index]);

  const folders = net.offline ? undefined : makeFolders(net);
  const journal = folders && openJournal(net, folders, sessions);
  const periods = folders
    ? new Outbox({ net, settings, period, folders, meter, sessions, mirrors }).periods
    : new Periods(net, meter, period, printer(net));
  const feed = new Feed(net, settings, sessions, () => meter.drain());
  if (journal) feed.listen(() => journal.saved());

  // In a capture, as on a mirror port, both directions may arrive on one port.
  const sides = net.ports.map(({ index, role }) =>
    partners[index] && !net.offline ? BRIDGE[role].side : EITHER,
  );
  const maxRecords = settings.limits.records;
  const { tappedPort } = feed;

  function beginBatch(): void {
    meter.drain();
    if (net.now >= periods.due) periods.advance();
    meter.now.set(net.now);
  }

  function makeRoom(): void {
    meter.drain();
    if (meter.tally.size >= maxRecords) periods.cut();
  }

  return {
    receive(packet, from): void {
      if (net.now !== meter.now.micros) beginBatch();
      if (meter.tally.size + meter.queued >= maxRecords) makeRoom();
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

    async stop(): Promise<void> {
      feed.close();
      await Promise.all([periods.finish(), journal?.saved()]);
    },
  };
});
