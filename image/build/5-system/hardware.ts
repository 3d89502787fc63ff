import type { Board } from '../../../boards/board.ts';
import { watchdogModules } from '../3-compile/init-settings.ts';
import type { Hardware } from './base.ts';

/** What the kernel is started with. kmod/watchdog.c and the initramfs arm the watchdog before init runs. */
export function hardwareOf(board: Board): Hardware {
  const bootTimeout = String(Math.ceil(board.watchdog.bootTimeout / 1000));
  return {
    console: board.console,
    drivers: [...watchdogModules(board), ...board.drivers],
    tunables: { 'nettap.boot_timeout': bootTimeout, ...board.tunables },
  };
}
