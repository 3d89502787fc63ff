/** Does with each frame what the frame asks for. protocol.ts has the fields. */
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { defineApp, EthernetView, formatMac } from 'nettap/app';
import { Action, CONTROL_PORT, Field, filler } from './protocol.ts';

const TEST_TYPE = 0x88b5;

function fill(packet, from, to) {
  for (let at = from; at < to; at++) packet.setU8(at, filler(at));
}

function frameActions(net, hoard) {
  const ethernet = new EthernetView();
  const refusals = net.counter('probe_refusals');
  const refused = (accepted) => {
    if (!accepted) refusals.value++;
  };
  const copyOf = (packet, length = packet.length) => {
    const copy = net.alloc(length);
    packet.frame().copy(copy.frame());
    fill(copy, packet.length, length);
    return copy;
  };
  const later = [
    (send) => net.after(20, send),
    (send) => setTimeout(send, 20),
    (send) => Promise.resolve().then(send),
    (send) => setImmediate(send),
  ];

  return {
    forward: (packet, _from, to) => to.send(packet),
    reflect: (packet, from) => from.send(packet),
    free: (packet) => net.free(packet),
    // Those that have waited in the adapter come after the release.
    hoard: (packet) => (hoard.open ? hoard.push(packet) : net.free(packet)),
    keep: (packet, _from, to, way) => later[way](() => to.send(packet)),
    copy(packet, _from, to, length) {
      to.send(copyOf(packet, length));
      net.free(packet);
    },
    misuse(packet, from, to) {
      const spare = copyOf(packet);
      net.free(spare);
      net.free(spare);
      refused(to.send(spare));
      to.send(packet);
      refused(from.send(packet));
      net.free(packet);
    },
    resize(packet, _from, to, length) {
      const old = packet.length;
      refused(packet.resize(1e6));
      if (packet.resize(length)) fill(packet, old, length);
      to.send(packet);
    },
    prepend(packet, _from, to, count) {
      refused(packet.prepend(1e6));
      if (packet.prepend(count)) fill(packet, 0, count);
      to.send(packet);
    },
    strip(packet, _from, to, count) {
      packet.strip(count);
      to.send(packet);
    },
    tag(packet, _from, to, vlan) {
      ethernet.read(packet);
      ethernet.pushVlan(vlan, ethernet.tags > 0 ? 0x88a8 : 0x8100);
      to.send(packet);
    },
    untag(packet, _from, to) {
      ethernet.read(packet);
      ethernet.popVlan();
      to.send(packet);
    },
    burst(packet, _from, to, count) {
      for (let made = 0; made < count; made++) {
        const copy = copyOf(packet);
        copy.setU16(14 + Field.argument, made);
        to.send(copy);
      }
      net.free(packet);
    },
    unsendable(packet, _from, to) {
      refused(net.alloc(1e6));
      packet.resize(13);
      refused(to.send(packet));
      const long = net.alloc(to.mtu + 23);
      long?.setU16(12, TEST_TYPE);
      refused(long && to.send(long));
    },
    toil(packet, from, _to, milliseconds) {
      for (const end = performance.now() + milliseconds; performance.now() < end; );
      from.send(packet);
    },
  };
}

/** What the suite asks of one instance, as a line over TCP. */
function questions(net, hoard) {
  const release = () => {
    hoard.open = false;
    for (const packet of hoard) net.free(packet);
    return hoard.splice(0).length;
  };
  const exhaust = () => {
    hoard.open = true;
    const before = hoard.length;
    for (let packet = net.alloc(60); packet; packet = net.alloc(60)) hoard.push(packet);
    return {
      taken: hoard.length - before,
      distinct: new Set(hoard.map(({ offset }) => offset)).size - before,
    };
  };
  return {
    exhaust,
    mark: () => ++net.counter('probe_marks').value,
    release,
    identity: () => ({
      ports: net.ports.map(({ role, name, index, mac, mtu }) => ({
        role,
        name,
        index,
        mac: formatMac(mac),
        mtu,
      })),
      ...{ unit: net.unit, offline: net.offline, instance: net.instance, instances: net.instances },
      clockError: Math.abs((net.origin + net.now) / 1000 - net.wallClock()),
    }),
    async timers() {
      const [began, order] = [net.now, []];
      // Within a timer the clock stands still, however long the host holds the guest up.
      net.after(0, () => {
        net.after(30, () => order.push('second'));
        net.after(10, () => order.push('first'));
        net.after(20, () => order.push('cancelled')).cancel();
      });
      await new Promise((resolve) => setTimeout(resolve, 5));
      let turns = 0;
      await new Promise((resolve) => {
        const timer = net.every(10, () => ++turns === 4 && resolve(timer.cancel()));
      });
      return { order, milliseconds: (net.now - began) / 1000 };
    },
    async idle() {
      const before = process.cpuUsage();
      await new Promise((resolve) => net.after(2000, resolve));
      const { user, system } = process.cpuUsage(before);
      return (user + system) / 2e6;
    },
  };
}

export default defineApp((net) => {
  const hoard = Object.assign([], { open: false });
  const named = frameActions(net, hoard);
  const actions = Object.keys(Action).map((name) => named[name]);
  const answers = questions(net, hoard);
  createServer((socket) => {
    createInterface(socket.on('error', () => {}))
      .on('line', async (line) => socket.end(`${JSON.stringify(await answers[line]())}\n`))
      .on('error', () => {});
  }).listen(CONTROL_PORT + net.instance, '0.0.0.0');

  const ethernet = new EthernetView();
  return {
    receive(packet, from) {
      if (!ethernet.read(packet) || ethernet.type !== TEST_TYPE) return net.free(packet);
      const { payload } = ethernet;
      packet.setU8(payload + Field.instance, net.instance);
      const to = net.ports[1 - from.index];
      actions[packet.u8(payload + Field.action)](packet, from, to, packet.u16(payload + Field.argument));
    },
  };
});
