/** An application that sends a full-size frame under eight MPLS labels, and counts those that it receives. */
import { defineApp } from '../../../apps/lib/index.ts';

const MPLS = 0x8847;

export default defineApp((net) => {
  const [port] = net.ports;
  const length = 14 + 8 * 4 + port.mtu;
  const labelled = net.counter('labelled');
  net.every(50, () => {
    const packet = net.alloc(length);
    packet.frame().fill(2).writeUInt16BE(MPLS, 12);
    port.send(packet);
  });
  return {
    receive(packet) {
      if (packet.length === length) labelled.value++;
      net.free(packet);
    },
  };
});
