import { defineApp, EthernetView } from 'nettap/app';

/** app.json has the schema of these. */
export interface Settings {
  blockedVlans: number[];
}

/** A bridge that drops the frames of some VLANs. */
export default defineApp<Settings>((net, settings) => {
  const inside = net.port('inside');
  const outside = net.port('outside');
  const blocked = net.counter('blocked');
  const blockedVlans = new Set(settings.blockedVlans);
  const ethernet = new EthernetView();

  return {
    receive(packet, from): void {
      if (ethernet.read(packet) && blockedVlans.has(ethernet.vlan())) {
        blocked.value++;
        net.free(packet);
        return;
      }
      const to = from === inside ? outside : inside;
      to.send(packet);
    },
  };
});
