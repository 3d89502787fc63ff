/** The running appliance: what it reports, and how it stops. */
import type { KeyObject } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { BlockIo } from '../formats/block-io.ts';
import { FILE_SYSTEM_TOOLS } from '../formats/file-system-tools.ts';
import { managementOf } from '../formats/management.ts';
import type { Slot } from '../formats/partitions.ts';
import type { UpdateStatus } from '../formats/requests.ts';
import type { LinkState, Reset, Status, WatchdogKind } from '../formats/status.ts';
import type { UnitRecord } from '../formats/store.ts';
import type { EventLog } from '../services/events.ts';
import type { LogRing } from '../services/log-ring.ts';
import { answer, answerJson, ManagementServer } from '../services/server.ts';
import type { Handler, Health, Services } from '../services/services.ts';
import { crashKeeper } from './crash.ts';
import { DataPartition } from './data.ts';
import type { Init } from './init.ts';
import { type Launcher, prepareLauncher } from './launcher.ts';
import { ManagementNetwork } from './management/management.ts';
import { ManagementPort } from './management/port.ts';
import type { Output } from './output.ts';
import { PortMonitor } from './ports.ts';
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
  appliance: Services['appliance'];
  record: UnitRecord;
  identity: KeyObject;
  /** Of the management port, in hexadecimal. */
  mac: string;
  output: Output;
  reset: Reset;
  /** Kept up to date from init's messages. */
  hardware: { link: LinkState; watchdog: WatchdogKind };
}

export class Supervisor implements Services {
  readonly slot: Slot;
  readonly appliance: Boot['appliance'];
  readonly id: string;
  record: UnitRecord;
  readonly ring: LogRing;
  /** For the metrics. */
  updateStatus: (() => UpdateStatus) | undefined;
  readonly store: BlockIo;
  readonly resetCause: string;
  readonly #server: ManagementServer;
  readonly #network: ManagementNetwork | undefined;
  readonly #boot: Boot;
  readonly #data: DataPartition;
  readonly #restarts: RestartManager;
  readonly #ports: PortMonitor;
  readonly #fields = new Map<string, () => unknown>();
  #launcher: Launcher;
  /** Starts and restarts of the application, one after the other. */
  #restarting = Promise.resolve();
  #rebooting = false;

  constructor(boot: Boot) {
    const { init, log, appliance } = boot;
    this.#boot = boot;
    this.slot = boot.slot;
    this.appliance = appliance;
    this.record = boot.record;
    this.id = boot.record.name ?? boot.mac;
    this.ring = log.ring;
    this.#launcher = prepareLauncher(appliance, this.record, this.#name, boot.output);
    const server = new ManagementServer(boot.identity);
    this.#server = server;
    const name = appliance.board.ports.management;
    const isManaged = name && (appliance.board.management || this.record.management);
    if (isManaged) this.#network = new ManagementNetwork(new ManagementPort({ name, server, log }), log);
    this.store = boot.store;
    this.resetCause = boot.reset.cause;
    this.#data = new DataPartition(FILE_SYSTEM_TOOLS[appliance.board.os], log, runProgram);
    this.#restarts = new RestartManager({
      init,
      log,
      instances: appliance.board.app.instances,
      launch: (index) => this.#launcher(index, this.#data.directory),
      crashed: crashKeeper(this, log),
      giveUp: (reason) => this.#reboot('crash-loop', reason),
    });
    this.#ports = new PortMonitor({
      init,
      log,
      board: appliance.board,
      counters: () => this.#restarts.counters(),
    });
    init.on('interrupt', () => this.reboot('init was interrupted'));
    this.route('GET', '/status', (_, response) => {
      const added = [...this.#fields].map(([name, read]) => [name, read()]);
      answerJson(response, 200, { ...this.#status(), ...Object.fromEntries(added) });
    });
    this.route('GET', '/metrics', (_, response) =>
      answer(
        response,
        200,
        METRICS_TYPE,
        metrics(this.#status(), this.#restarts.counters(), this.updateStatus?.()),
      ),
    );
    setInterval(() => console.log(this.#summary()), CONSOLE_REPORT_MS);
  }

  /** Mounts the data partition once `diskReady`, and starts the application with it or without. */
  async start(diskReady: Promise<unknown>): Promise<void> {
    const mounted = Promise.all([diskReady, this.#configureNetwork()]).then(() =>
      this.#data.mount(this.store),
    );
    const late = Promise.race([mounted.then(() => false), sleep(DATA_PATIENCE_MS, true)]);
    this.#restarting = late.then(() => (this.#rebooting ? undefined : this.#restarts.start()));
    if (!(await late)) return;
    this.event('data', 'the data partition is not ready, so the application starts without it');
    await mounted;
    if (this.#data.directory) await this.#restart('the application restarts with the data partition');
  }

  async apply(record: UnitRecord): Promise<void> {
    const before = [this.#name, this.record.settings];
    this.record = record;
    await this.#configureNetwork();
    if (isDeepStrictEqual(before, [this.#name, record.settings])) return;
    this.#launcher = prepareLauncher(this.appliance, record, this.#name, this.#boot.output);
    await this.#restart('the application restarts with other settings');
  }

  route(method: string, path: string, handler: Handler): void {
    this.#server.route(method, path, handler);
  }

  statusField(name: string, read: () => unknown): void {
    this.#fields.set(name, read);
  }

  health(): Health {
    const unmanaged = this.#network ? undefined : 'it has no management port or no address for one';
    return { ...this.#restarts.health(), fault: unmanaged ?? this.#network?.port.fault };
  }

  workingPorts(): string[] {
    return this.#ports.working();
  }

  event(kind: string, message: string): void {
    this.#boot.log.add(kind, message);
  }

  reboot(reason: string): void {
    this.#reboot('planned', reason);
  }

  /** Units that share an image and lease their addresses need no name of their own to be told apart. */
  get #name(): string {
    const { board } = this.appliance;
    const leases = managementOf(board, this.record)?.dhcp && this.#boot.mac;
    return this.record.name ?? (leases ? `${board.name.slice(0, 50)}-${this.#boot.mac}` : board.name);
  }

  async #configureNetwork(): Promise<void> {
    await this.#network?.configure(managementOf(this.appliance.board, this.record), this.#name);
  }

  #restart(reason: string): Promise<void> {
    this.#restarting = this.#restarting.then(async () => {
      if (!this.#rebooting) await this.#restarts.stop(reason);
      if (!this.#rebooting) this.#restarts.start();
    });
    return this.#restarting;
  }

  async #reboot(cause: string, reason: string): Promise<void> {
    if (this.#rebooting) return;
    this.#rebooting = true;
    await this.#restarts.stop(reason);
    const { log, output } = this.#boot;
    await Promise.race([Promise.all([log.flush(), output.printed]), sleep(FLUSH_PATIENCE_MS)]);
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
      unit: this.#name,
      app: this.appliance.board.app.name,
      uptime: Math.floor(performance.now() / 1000),
      inlineFor: Math.floor(healthyFor / 1000),
      boots: log.boots,
      lastReset: reset,
      failures,
      lastFailure,
      watchdog: hardware.watchdog,
      data: this.#data.status,
      ports: this.#ports.status(),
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
