import { Datagram, DESTINATION, SOURCE } from '../lib/classify/datagram.ts';
import { PrefixTable } from '../lib/classify/prefixes.ts';
import { defineApp, type Net, parseDuration, parseRate } from '../lib/index.ts';
import { requireOneInstance } from '../lib/ip/settings.ts';
import { type Pages, pageServer, sendJson } from '../lib/pages.ts';
import { Scheduler } from '../lib/qos/scheduler.ts';
import { Ledger } from './ledger.ts';
import { Reporter } from './report.ts';
import type { Settings } from './settings.ts';
import { type Link, User } from './user.ts';
import { ownersOf } from './validate.ts';

function makeLink(net: Net, { down, up, burst, delay, packets, overhead }: Settings['link']): Link {
  const shared = { burst: parseDuration(burst), delay: parseDuration(delay), limit: packets, overhead };
  return {
    down: new Scheduler(net, net.port('inside'), { ...shared, rate: parseRate(down) }),
    up: new Scheduler(net, net.port('outside'), { ...shared, rate: parseRate(up) }),
  };
}

function addressTable(users: User[], settings: Settings): PrefixTable<User> {
  const owners = ownersOf(settings);
  const byName = new Map(users.map((user) => [user.name, user]));
  const table = new PrefixTable<User>(owners.size);
  for (const [prefix, name] of owners) table.add(prefix, byName.get(name) as User);
  return table;
}

/** A bridge that gives each user on the inside a rate, a share of the link and a quota. */
export default defineApp<Settings>((net, settings) => {
  requireOneInstance({ app: net });
  const { defaults, report } = settings;
  const inside = net.port('inside');
  const link = makeLink(net, settings.link);
  const ledger = new Ledger(net);
  const users = Object.entries(settings.users).map(([name, own]) => {
    const terms = { ...defaults, ...own, promise: { ...defaults.promise, ...own.promise } };
    return new User(name, terms, link, ledger);
  });
  const table = addressTable(users, settings);
  const others = new User('(others)', settings.others, link, ledger);
  // Apart, so that a flood from unknown addresses does not cost everyone their ARP.
  const notIp = new User('(non-ip)', settings.others, link, ledger);
  const reporter = new Reporter(net, [...users, others, notIp], settings);
  const pages: Pages = { '/report': (response) => sendJson(response, 200, reporter.current()) };
  const server =
    report.port && !net.offline ? pageServer(net, report.token, pages).listen(report.port) : undefined;
  const blocked = net.counter('drop_quota');
  const usedUp = net.counter('quotas_used_up');
  const datagram = new Datagram();

  net.every(Math.max(1, parseDuration(report.period)), () => reporter.close());
  net.every(Math.max(1, parseDuration(settings.saveEvery)), () => void ledger.save());

  function userAt(address: number): User {
    if (datagram.version === 0) return notIp;
    return table.owners[table.match(datagram.version, datagram.addresses, address)] ?? others;
  }

  function charge(user: User): void {
    ledger.changed = true;
    if (!user.charge(datagram.bytes)) return;
    usedUp.value++;
    net.emit({ type: 'quota', ...user.account, state: user.state });
    void ledger.save();
  }

  return {
    receive(packet, from): void {
      datagram.read(packet);
      const upward = from === inside;
      const user = userAt(upward ? SOURCE : DESTINATION);
      if (user.state === 'blocked') {
        blocked.value++;
        net.free(packet);
        return;
      }
      const accepted = upward ? link.up.send(user.up, packet) : link.down.send(user.down, packet);
      if (accepted && user.account && user.state === 'active') charge(user);
    },

    stop(): Promise<void> {
      server?.close();
      reporter.close();
      return ledger.save();
    },
  };
});
