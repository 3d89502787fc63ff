import { defineApp } from 'nettap/app';

/** Says what it sees and when, and sends each frame back after `delay` milliseconds. */
export default defineApp(async (net, { delay = 0, tick, fail }) => {
  if (fail === 'never') await new Promise(() => {});
  await new Promise((resolve) => net.after(0, resolve));
  let ticks = 0;
  if (tick) net.every(tick, () => ticks++);
  // One of Node's own, which must not keep the command running.
  setInterval(() => {}, 1000);

  return {
    receive(packet, from) {
      if (fail === 'throw') throw new Error('out of cheese');
      const { length, wireLength } = packet;
      const hex = packet.frame().toString('hex');
      net.emit({ port: from.role, now: net.now, wall: net.wallClock(), length, wireLength, hex });
      if (delay) net.after(delay, () => from.send(packet));
      else Promise.resolve().then(() => from.send(packet));
    },
    stop() {
      if (tick) net.emit({ ticks });
    },
  };
});
