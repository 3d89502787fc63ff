/** The running appliance: what it reports, and how it stops. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { BlockIo } from '../formats/block-io.ts';
import { FILE_SYSTEM_TOOLS } from '../formats/file-system-tools.ts';
import type { Slot } from '../formats/partitions.ts';
import type { Appliance } from '../formats/slot.ts';
import type { LinkState, Reset, Status, WatchdogKind } from '../formats/status.ts';
import type { EventLog } from '../services/events.ts';
import { answer, answerJson, ManagementServer } from '../services/server.ts';
import type { Handler, Health, Services } from '../services/services.ts';
import { DataPartition } from './data.ts';
import type { Init } from './init.ts';
import type { Launcher } from './launcher.ts';
import { runProgram } from './programs.ts';
import { RestartManager } from './restart-manager.ts';
import { METRICS_TYPE, metrics, sumCounters } from './status.ts';

/** The application starts without the data partition after this long. */
const DATA_PATIENCE_MS = 20_000;
/** A card that takes no writes must not hold a reboot up. */
const FLUSH_PATIENCE_MS = 5000;
const CONSOLE_REPORT_MS = 60_000;

/** What is known when the configuration and the slot have been read. */
export interface Boot {
  init: Init;
  log: EventLog;
  store: BlockIo;
  slot: Slot;
  appliance: Omit<Appliance, 'code'>;
  unit: string;
  reset: Reset;
  /** Kept up to date from init's messages. */
  hardware: { link: LinkState; watchdog: WatchdogKind };
  launcher: Launcher;
}

export class Supervisor implements Services {
  readonly slot: Slot;
  readonly appliance: Boot['appliance'];
  readonly unit: string;
  readonly store: BlockIo;
  readonly resetCause: string;
  readonly server = new ManagementServer();
  readonly #boot: Boot;
  readonly #data: DataPartition;
  readonly #restarts: RestartManager;
  readonly #fields = new Map<string, () => unknown>();
  #rebooting = false;

  constructor(boot: Boot) {
    const { init, log, appliance } = boot;
    this.#boot = boot;
    this.slot = boot.slot;
    this.appliance = appliance;
    this.unit = boot.unit;
    this.store = boot.store;
    this.resetCause = boot.reset.cause;
    this.#data = new DataPartition(FILE_SYSTEM_TOOLS[appliance.board.os], log, runProgram);
    this.#restarts = new RestartManager({
      init,
      log,
      instances: appliance.board.app.instances,
      launch: (index) => boot.launcher(index, this.#data.directory),
      giveUp: (reason) => this.#reboot('crash-loop', reason),
    });
    init.on('interrupt', () => this.reboot('init was interrupted'));
    this.route('GET', '/status', (_, response) => {
      const added = [...this.#fields].map(([name, read]) => [name, read()]);
      answerJson(response, 200, { ...this.#status(), ...Object.fromEntries(added) });
    });
    this.route('GET', '/metrics', (_, response) =>
      answer(response, 200, METRICS_TYPE, metrics(this.#status(), this.#restarts.counters())),
    );
    setInterval(() => console.log(this.#summary()), CONSOLE_REPORT_MS);
  }

  /** Mounts the data partition once `diskReady`, and starts the application with it or without. */
  async start(diskReady: Promise<unknown>): Promise<void> {
    const mounted = diskReady.then(() => this.#data.mount(this.store));
    const late = await Promise.race([mounted.then(() => false), sleep(DATA_PATIENCE_MS, true)]);
    if (!this.#rebooting) this.#restarts.start();
    if (!late) return;
    this.event('data', 'the data partition is not ready, so the application starts without it');
    await mounted;
    if (!this.#data.directory || this.#rebooting) return;
    await this.#restarts.stop('the application restarts with the data partition');
    if (!this.#rebooting) this.#restarts.start();
  }

  route(method: string, path: string, handler: Handler): void {
    this.server.route(method, path, handler);
  }

  statusField(name: string, read: () => unknown): void {
    this.#fields.set(name, read);
  }

  health(): Health {
    return this.#restarts.health();
  }

  event(kind: string, message: string): void {
    this.#boot.log.add(kind, message);
  }

  reboot(reason: string): void {
    this.#reboot('planned', reason);
  }

  async #reboot(cause: string, reason: string): Promise<void> {
    if (this.#rebooting) return;
    this.#rebooting = true;
    await this.#restarts.stop(reason);
    await Promise.race([this.#boot.log.flush(), sleep(FLUSH_PATIENCE_MS)]);
    this.#boot.init.reboot(cause, reason);
  }

  #status(): Status {
    const { log, hardware, reset } = this.#boot;
    const { healthyFor, failures, lastFailure } = this.health();
    return {
      state: hardware.link,
      version: this.appliance.version,
      slot: this.slot,
      board: this.appliance.board.name,
      unit: this.unit,
      app: this.appliance.board.app.name,
      uptime: Math.floor(performance.now() / 1000),
      inlineFor: Math.floor(healthyFor / 1000),
      boots: log.boots,
      lastReset: reset,
      failures,
      lastFailure,
      watchdog: hardware.watchdog,
      data: this.#data.status,
      problems: Object.fromEntries(log.problems),
      counters: sumCounters(this.#restarts.counters()),
      events: log.events,
    };
  }

  #summary(): string {
    const { state, version, failures, problems, counters } = this.#status();
    return `nettap: status: ${JSON.stringify({ state, version, failures, problems, counters })}`;
  }
}
