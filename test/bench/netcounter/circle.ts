// Runs the bridge and NetCounter by turns on two ports that are cabled to each other. Frames go round
// for ever, so the process is always busy and needs no traffic generator beside it.
import bridge from '../../../apps/bridge/main.ts';
import netcounter from '../../../apps/netcounter/main.ts';
import { Traffic } from './traffic.ts';

const IN_FLIGHT = 256;
/** Of processor time, so that the tables fill as far on a busy host as on an idle one. */
const TURN_MICROS = 250_000;
const CHECK_MS = 25;
const TURNS = 40;

export default async function circle(net, { users, flows, counter }) {
  const apps = { bridge: await bridge(net, {}), netcounter: await netcounter(net, counter) };
  const traffic = new Traffic(users, flows);
  const totals = { bridge: { packets: 0, micros: 0 }, netcounter: { packets: 0, micros: 0 } };
  let [turn, packets, micros, counting] = [0, 0, 0, false];

  net.after(0, () => {
    for (let count = 0; count < IN_FLIGHT; count++) {
      const packet = net.alloc(traffic.frame.length);
      packet.bytes.set(traffic.frame, packet.offset);
      net.port('outside').send(packet);
    }
  });
  net.every(CHECK_MS, () => {
    const { user, system } = process.cpuUsage();
    if (user + system - micros < TURN_MICROS) return;
    const total = totals[counting ? 'netcounter' : 'bridge'];
    // The first turns are the compiler's.
    if (++turn > TURNS / 5) {
      total.packets += packets;
      total.micros += user + system - micros;
    }
    [packets, micros, counting] = [0, user + system, !counting];
    if (turn === TURNS) net.emit(totals);
  });

  return {
    receive(packet, from) {
      packets++;
      // Even flows go up.
      traffic.write(packet.view, packet.offset, traffic.random.below(flows) * 2);
      if (counting) apps.netcounter.receive(packet, from);
      else apps.bridge.receive(packet, from);
    },
  };
}
