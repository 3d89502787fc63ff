/** The board's settings as init reads them: see overlay/init/settings.h. */
import type { Board } from '../../../boards/board.ts';
import { PATHS } from '../../../overlay/formats/paths.ts';
import { deviceOf, HEARTBEAT_FIFO, RUN } from '../../../overlay/formats/places.ts';
import { isSlow } from '../1-board/relay.ts';
import { encodeRegisters, PRESETS, pairMask } from './ioport.ts';

export type InitSettings = Record<string, string | number>;

const seconds = (list: number[]): number[] => list.map((count) => count * 1000);
/** With this, the 0.4 s that a pat costs comes to 4% of a core. */
const SLOW_TIMER = 16_000;
/** A call to a relay that takes this long has failed. An Intel card needs up to 5 s. */
const RELAY_PATIENCE = 10_000;
const LANNER_TIMES = seconds(Array.from({ length: 255 }, (_, index) => index + 1));
const SMBUS_DEVICES = { freebsd: '/dev/smb0', linux: '/dev/i2c-0' };
/** Intel's chipsets reset the board only when their timer has run out twice. */
const TWO_STAGE_WATCHDOGS = ['ichwd', 'iTCO_wdt'];
/** What "auto" loads. Each driver attaches only where its hardware is. */
const PC_WATCHDOGS = {
  freebsd: ['ichwd', 'amdsbwd', 'wdatwd', 'ipmi', 'itwd', 'wbwd', 'ftwd'],
  // lpc_ich and i2c_i801 make the device that iTCO_wdt attaches to.
  linux: ['iTCO_wdt', 'lpc_ich', 'i2c_i801', 'sp5100_tco', 'wdat_wdt', 'i6300esb'],
};
/** The supervisor needs little memory and no speed, and leaves both to the application. */
const SUPERVISOR_FLAGS = ['--max-semi-space-size=1', '--v8-pool-size=1'];

export function tappedInterfaces({ ports }: Board): string[] {
  return Object.keys(ports).flatMap((role) => (role === 'management' ? [] : [ports[role]]));
}

export function watchdogModules({ os, watchdog: { driver } }: Board): string[] {
  if (driver === 'none') return [];
  return driver === 'auto' ? PC_WATCHDOGS[os] : [driver];
}

/** The longest of `times` within the heartbeat, or the shortest when none is. */
function timerWithin(times: number[], { watchdog }: Board): number {
  return times.findLast((time) => time <= watchdog.heartbeat) ?? times[0];
}

function ioportSettings(board: Board): InitSettings {
  const { preset, registers, timer = 0 } = board.bypass;
  if (!preset) return { timer, ...(registers && encodeRegisters(registers)) };
  const { times, transfer = 0, registers: registersFor } = PRESETS[preset];
  const chosen = isSlow(board.bypass) ? SLOW_TIMER : timerWithin(times, board);
  return { timer: chosen, transfer, ...encodeRegisters(registersFor(board.bypass, chosen)) };
}

function driverSettings(board: Board): InitSettings {
  const { driver, device = '', pin = 0, line = 'dtr', activeLow } = board.bypass;
  switch (driver) {
    case 'ixgbe': {
      // The controls hang from the card's first port.
      const units = tappedInterfaces(board).flatMap((name) => /^ix(\d+)$/.exec(name)?.[1] ?? []);
      return { unit: Math.min(...units.map(Number)), timer: board.bypass.timer ?? SLOW_TIMER };
    }
    case 'lanner':
      return {
        device: device || SMBUS_DEVICES[board.os],
        pairs: pairMask(board.bypass),
        timer: timerWithin(LANNER_TIMES, board),
      };
    case 'ioport':
      return ioportSettings(board);
    case 'gpio':
      return { device, pin, activeLow: Number(activeLow === true) };
    case 'serial':
      return { device, line, activeLow: Number(activeLow === true) };
    case 'none':
      return {};
  }
}

export function initSettings(board: Board): InitSettings {
  const { watchdog, bypass } = board;
  const slow = isSlow(bypass);
  const relay = {
    driver: bypass.driver,
    onFailure: bypass.onFailure,
    patience: RELAY_PATIENCE,
    slow: Number(slow),
    sharesCore: Number(slow && board.cores <= board.app.instances),
    ...driverSettings(board),
  };
  const modules = watchdogModules(board);
  const stages = modules.some((name) => TWO_STAGE_WATCHDOGS.includes(name)) ? 2 : 1;
  return {
    console: '/dev/console',
    run: RUN,
    data: PATHS.data,
    config: deviceOf('config'),
    // A slot's letter follows.
    partitions: deviceOf('a').slice(0, -1),
    supervisor: [PATHS.node, ...SUPERVISOR_FLAGS, PATHS.supervisor].join(' '),
    tapped: tappedInterfaces(board).join(' '),
    pause: Number(board.links.pause),
    instances: board.app.instances,
    'heartbeat.path': HEARTBEAT_FIFO,
    'heartbeat.timeout': watchdog.heartbeat,
    'watchdog.driver': watchdog.driver,
    'watchdog.modules': modules.join(' '),
    'watchdog.timeout': watchdog.timeout,
    'watchdog.deviceTimeout': Math.floor(watchdog.timeout / stages),
    'watchdog.bootTimeout': watchdog.bootTimeout,
    ...Object.fromEntries(Object.entries(relay).map(([name, value]) => [`bypass.${name}`, value])),
  };
}

export function formatSettings(settings: InitSettings): string {
  return Object.entries(settings)
    .map(([name, value]) => `${name}=${value}\n`)
    .join('');
}
