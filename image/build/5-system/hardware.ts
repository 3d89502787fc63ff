import type { Board } from '../../../boards/board.ts';
import type { Hardware } from './base.ts';

/** What the kernel and its loader must know of a board. */
export function hardwareOf({ console, drivers, tunables, watchdog }: Board): Hardware {
  return { console, drivers: watchdog.driver === 'none' ? drivers : [...drivers, watchdog.driver], tunables };
}
