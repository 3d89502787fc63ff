/** The life of an application's process, on any back end. */
import type { App, Handlers, Net } from '../api.ts';
import type { Launch } from '../launch.ts';
import { loadAddon } from './addon.ts';
import { type OpenBackend, TapError } from './backend.ts';
import { Counters } from './counters.ts';
import { PacketLoop } from './loop.ts';
import { HeartbeatWriter, reporter } from './pipes.ts';

const REPORT_INTERVAL_MS = 1000;
const STOP_SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP'];

/** Calls an application, and checks what plain JavaScript could get wrong. */
export async function startApp<Settings>(
  app: App<Settings>,
  net: Net,
  settings: Settings,
): Promise<Handlers> {
  if (typeof app !== 'function') throw new TypeError('An application is `export default defineApp(...)`.');
  const handlers = await app(net, settings);
  if (typeof handlers?.receive !== 'function') {
    throw new TypeError('The application must return an object with a `receive` function.');
  }
  return handlers;
}

/** Resolves once the loop runs. A stop signal then ends the process. */
export async function launchApp(app: App<never>, launch: Launch, open: OpenBackend): Promise<void> {
  const log = (message: string): void => console.error(message);
  const emit = (record: object): void => console.log(JSON.stringify(record));
  const addon = loadAddon(launch.addon);
  const counters = new Counters();
  const backend = open({ launch, addon, counters, log });
  let heartbeat: HeartbeatWriter | undefined;
  // Init hears first, as printing takes long enough to matter to the link. Node's own handler would
  // also print the line of source, which in a bundle is very long.
  process.on('uncaughtException', (error) => {
    heartbeat?.leave();
    console.error(error instanceof TapError ? error.message : error);
    process.exit(1);
  });
  process.on('exit', () => {
    heartbeat?.leave();
    addon.halt();
    backend.close();
  });

  const loop = new PacketLoop(backend, counters, { ...launch, emit, log });
  const write = launch.reportFd === undefined ? undefined : reporter(launch.reportFd);
  const report = (): void => {
    backend.tally();
    write?.(counters.values());
  };
  let handlers: Handlers | undefined;
  let stopping = false;
  const stop = async (): Promise<void> => {
    if (stopping) return;
    stopping = true;
    heartbeat?.leave();
    // Timers and sends go on while `stop` finishes its work, but what arrives is no longer its concern.
    loop.deliverTo(undefined);
    await handlers?.stop?.();
    report();
    process.exit();
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);

  // Timers run while an application awaits something in its set-up.
  loop.run(addon, () => heartbeat?.leave());
  handlers = await startApp(app, loop, launch.settings as never);
  if (stopping) return;
  // Starting up makes a full collection due. It is best had now, while no frame waits for it.
  globalThis.gc?.();
  loop.deliverTo(handlers);

  if (write) {
    loop.after(0, report);
    loop.every(REPORT_INTERVAL_MS, report);
  }
  if (launch.heartbeat) {
    heartbeat = new HeartbeatWriter(launch.heartbeat.path);
    loop.pulse(launch.heartbeat.interval, () => heartbeat?.beat());
  }
}
