// NetCounter with a way to end it: a frame of the test EtherType whose text is a signal's name and
// the number of an instance.
import { makeFolders } from '../../../apps/netcounter/delivery/folders.ts';
import { lastRun } from '../../../apps/netcounter/delivery/state.ts';
import netcounter from '../../../apps/netcounter/main.ts';
import { TEST_TYPE } from '../frames.ts';

export default async function mortal(net, settings) {
  const { receive, stop } = await netcounter(net, settings);
  const folders = makeFolders(net);
  let ending = false;

  /** SIGKILL waits for a checkpoint, because what came since the last one would rightly be a gap. */
  function end(signal) {
    const asked = Date.now();
    ending = true;
    const timer = net.every(100, () => {
      const { until, clock } = lastRun(folders).state;
      if (signal === 'SIGKILL' && until - clock.offset <= asked) return;
      timer.cancel();
      process.kill(process.pid, signal);
    });
  }

  return {
    stop,
    receive(packet, from) {
      if (packet.u16(12) === TEST_TYPE) {
        const [signal, instance] = packet.frame().toString('latin1', 14).split(' ');
        if (Number(instance) === net.instance && !ending) end(signal);
      }
      receive(packet, from);
    },
  };
}
