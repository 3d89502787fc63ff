/** A bridge that loses 2% of the frames and lets 2% be overtaken, in each direction. */
import { defineApp } from '../../../apps/lib/index.ts';
import { seeded } from '../random.ts';

const PERCENT = 2;

export default defineApp((net) => {
  const random = seeded(1);
  const [lost, late] = [net.counter('lost'), net.counter('late')];
  return {
    receive(packet, from) {
      const to = net.ports[1 - from.index];
      const fate = random.below(100);
      if (fate < PERCENT) {
        lost.value++;
        net.free(packet);
      } else if (fate < 2 * PERCENT) {
        late.value++;
        net.after(1, () => to.send(packet));
      } else to.send(packet);
    },
  };
});
