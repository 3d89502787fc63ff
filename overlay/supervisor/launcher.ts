/** Turns the slot's application part and the unit's settings into processes. */
import type { Problem } from '../../apps/lib/config/schema.ts';
import { mergeSettings, validateSettings } from '../../apps/lib/config/settings.ts';
import type { Launch } from '../../apps/lib/launch.ts';
import { PATHS } from '../formats/paths.ts';
import { HEARTBEAT_FIFO, RUN } from '../formats/places.ts';
import type { UnitRecord } from '../formats/store.ts';
import type { Services } from '../services/services.ts';
import { Instance, REPORT_FD } from './instance.ts';
import { BUNDLE, type Output } from './output.ts';

const BEATS_PER_HEARTBEAT = 8;
const LONGEST_BEAT_INTERVAL_MS = 250;
/** The share of the board's memory that the applications' JavaScript heaps may take together. */
const HEAP_SHARE = 0.5;
/** Node's default. */
const MOST_HELPERS = 4;
const MIB = 1024 * 1024;

export type Launcher = (instance: number, dataDirectory: string | undefined) => Instance;

/** Names only what the schema names, since anyone may read it. `nettap configure` tells the rest. */
function misfit(problems: Problem[], { properties = {} }: { properties?: object }): string {
  const names = new Set(problems.map(({ path }) => path[0]).filter((name) => name in properties));
  return `its settings do not fit its schema${names.size > 0 ? `, at ${[...names].join(', ')}` : ''}`;
}

/** Invalid settings make each launch throw: with guessed ones, a firewall would pass the wrong frames. */
export function prepareLauncher(
  appliance: Services['appliance'],
  unit: UnitRecord,
  unitName: string,
  output: Output,
): Launcher {
  const { board, settingsSchema } = appliance;
  const { settings, problems } = validateSettings(
    settingsSchema,
    mergeSettings(board.app.settings, unit.settings),
  );
  const { management: _, ...ports } = board.ports;
  const heap = Math.floor((board.memory * HEAP_SHARE) / board.app.instances / MIB);
  const interval = Math.min(
    Math.floor(board.watchdog.heartbeat / BEATS_PER_HEARTBEAT),
    LONGEST_BEAT_INTERVAL_MS,
  );
  // More helper threads than cores would only take turns ahead of the packet loop.
  const helpers = Math.min(board.cores, MOST_HELPERS);
  const flags = [`--max-old-space-size=${heap}`, `--v8-pool-size=${helpers}`, '--expose-gc'];

  return (instance, dataDirectory) => {
    if (problems.length > 0) throw new Error(misfit(problems, settingsSchema));
    const launch: Launch = {
      backend: board.os,
      addon: PATHS.addon,
      ports,
      mtu: board.mtu,
      settings,
      unit: unitName,
      dataDirectory,
      instance,
      instances: board.app.instances,
      heartbeat: { path: `${HEARTBEAT_FIFO}${instance}`, interval },
      reportFd: REPORT_FD,
    };
    return new Instance([...flags, BUNDLE], launch, `${RUN}/launch-${instance}.json`, output);
  };
}
