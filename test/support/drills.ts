import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadBoard } from '../../image/build/1-board/load.ts';
import { formatSettings, initSettings } from '../../image/build/3-compile/init-settings.ts';
import { PATHS } from '../../overlay/formats/paths.ts';
import { writeBoard } from './boards.ts';
import { nettap, temporaryDirectory } from './cli.ts';

const DAY_MS = 86_400_000;

/** By board: a watchdog driver whose hardware QEMU does not have. */
export const ABSENT_WATCHDOGS = { 'qemu-linux': 'sp5100_tco', 'qemu-freebsd': 'amdsbwd' };

/** Changes to init's settings that take one guard out. No board file can do that. */
export const WITHOUT = {
  /** Init never finds the packet loop silent. */
  heartbeat: { 'heartbeat.timeout': DAY_MS },
  /** The relay's own timer is never started. */
  relayTimer: { 'bypass.timer': 0, 'bypass.inline': '2e0:ff:4' },
  /** The watchdog gets as long as it can count. */
  watchdog: { 'watchdog.deviceTimeout': 500_000 },
};

/** Writes a board whose overlay replaces init's settings. */
export async function weakenedBoard(fields, ...changes) {
  const { board } = await loadBoard(writeBoard(fields));
  const overlay = temporaryDirectory();
  const file = join(overlay, PATHS.initSettings);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, formatSettings(Object.assign(initSettings(board), ...changes)));
  return writeBoard({ ...fields, overlays: [overlay] });
}

/** Runs `nettap drill`, and returns its report and exit status. */
export async function drill(board, ...args) {
  const { exitCode, stdout, stderr } = await nettap(['drill', board, ...args, '--json', '--console'], {
    cwd: temporaryDirectory(),
  });
  if (!stdout) throw new Error(stderr);
  return { ...JSON.parse(stdout), exitCode, console: stderr };
}
