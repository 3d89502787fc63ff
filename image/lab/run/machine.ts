/** An appliance in QEMU, booted from its disk image through firmware and boot loader. It needs no root. */

import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter } from 'node:events';
import { isIPv4 } from 'node:net';
import { join, resolve } from 'node:path';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { hostOf } from '../../../apps/lib/addresses.ts';
import type { Board } from '../../../boards/board.ts';
import type { Status } from '../../../overlay/formats/status.ts';
import type { UnitRecord } from '../../../overlay/formats/store.ts';
import { Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { scratchFolder } from '../../core/scratch.ts';
import { type Accelerator, accelerators, rememberKvmFailure } from './accelerator.ts';
import { Cable } from './cable.ts';
import { copyImage, writeUnit } from './card.ts';
import { SerialConsole } from './console.ts';
import { freePort } from './loopback.ts';
import {
  type CardOptions,
  checkRunnable,
  FIRST_CABLE_DESCRIPTOR,
  macOf,
  type Plan,
  QEMU,
  QMP_DESCRIPTOR,
  qemuArguments,
} from './qemu.ts';
import { connectQmp, type Qmp } from './qmp.ts';
import { type Relay, type WiredRelay, wireRelay } from './relay.ts';

export interface MachineOptions {
  board: Board;
  /** The path of a disk image. The machine runs on a copy of it. */
  disk: string;
  /** Runs on `disk` itself, and changes it. */
  inPlace?: boolean;
  card?: CardOptions;
  /** Per-unit settings to write before the first boot. */
  unit?: UnitRecord;
  /** The port on loopback that leads to the management port. The default is any free one. */
  managementPort?: number;
  qemuArguments?: string[];
  /** In the order to try them. */
  accelerators?: Accelerator[];
}

interface MachineEvents {
  /** The guest or its watchdog reset the board. */
  reset: [];
  /** QEMU has ended, for whatever reason. */
  off: [];
}

/** Generous, since an emulated boot on a busy host takes minutes. */
const WAIT_LIMIT_MS = 300_000;
const POLL_MS = 100;
const STATUS_LIMIT_MS = { first: 2000, most: 30_000 };
/** Under a working KVM, a boot reaches init in a few seconds. */
const KVM_TRIAL_MS = 30_000;
/** Init and the supervisor begin their lines with this, and so does a loader that gives up. */
const USERLAND = /nettap: (?!slot . cannot boot|this slot cannot boot)/;
const REPORTED_LINES = 30;
/** What QEMU's DHCP server hands to a board that names no address. */
const DEFAULT_LEASE = '10.0.2.15/24';

/** QEMU's user networking forwards to IPv4 addresses only. */
async function forwarding({ board, unit, managementPort }: MachineOptions): Promise<Plan['forward']> {
  if (!board.management || !board.ports.management) return undefined;
  const lease = board.management.dhcp ? DEFAULT_LEASE : '';
  const { address = lease, ...rest } = { ...board.management, ...unit?.management };
  if (!address || !isIPv4(hostOf(address))) return undefined;
  return { to: { ...rest, address }, port: await freePort(managementPort) };
}

export class Machine extends EventEmitter<MachineEvents> implements AsyncDisposable {
  readonly board: Board;
  /** The file that the machine has for a card. It keeps its content through power cuts. */
  readonly disk: string;
  readonly console = new SerialConsole();
  /** One for each tapped port, by role. */
  readonly cables: Record<string, Cable> = {};
  readonly relay: Relay;
  /** Such as "127.0.0.1:40000". Undefined when the board has no IPv4 management address. */
  readonly management: string | undefined;
  /** How often the guest or its watchdog has reset the board. */
  resets = 0;
  /** The place in the console's output at which the present boot began. */
  bootMark = 0;
  /** The end of what QEMU itself printed since the last power-on. */
  complaints = '';

  readonly #plan: Plan;
  readonly #wired: WiredRelay;
  readonly #extraArguments: string[];
  readonly #accelerators: Accelerator[];
  #qemu: { child: ChildProcess; qmp: Qmp; ended: Promise<void> } | undefined;
  #kvmSuspect = false;
  #folder: Disposable | undefined;

  /** Makes a machine and powers it on. */
  static async start(options: MachineOptions): Promise<Machine> {
    const machine = await Machine.create(options);
    machine.powerOn();
    return machine;
  }

  /** Makes a machine that is off. */
  static async create(options: MachineOptions): Promise<Machine> {
    checkRunnable(options.board);
    const folder = scratchFolder('run');
    const card = options.inPlace ? resolve(options.disk) : join(folder.path, 'card.img');
    if (!options.inPlace) await copyImage(options.disk, card);
    if (options.unit) await writeUnit(card, options.unit);
    const machine = new Machine(options, card, await forwarding(options), await wireRelay(options.board));
    machine.#folder = folder;
    return machine;
  }

  private constructor(options: MachineOptions, disk: string, forward: Plan['forward'], wired: WiredRelay) {
    super();
    const { board } = options;
    const roles = Object.keys(board.ports).filter((role) => role !== 'management');
    this.board = board;
    this.disk = disk;
    this.relay = wired.relay;
    this.management = forward && `127.0.0.1:${forward.port}`;
    this.#plan = { board, disk, card: options.card, cables: roles, forward };
    this.#wired = wired;
    this.#extraArguments = [...wired.qemuArguments, ...(options.qemuArguments ?? [])];
    this.#accelerators = [...(options.accelerators ?? accelerators())];
    for (const role of roles) this.cables[role] = new Cable(role, macOf(board, board.ports[role]));
    const { inside, outside } = this.cables;
    if (!inside || !outside) return;
    inside.bypassTo(outside, this.relay);
    outside.bypassTo(inside, this.relay);
  }

  get running(): boolean {
    return this.#qemu !== undefined;
  }

  get accelerator(): Accelerator {
    return this.#accelerators[0];
  }

  powerOn(): void {
    if (this.#qemu) throw new Error('The machine is already on.');
    const cables = Object.values(this.cables);
    const args = [...qemuArguments(this.#plan, this.accelerator), ...this.#extraArguments];
    // setpriv has the kernel end QEMU with this process, however this one ends.
    const child = spawn('setpriv', ['--pdeathsig', 'KILL', QEMU, ...args], {
      stdio: Array(FIRST_CABLE_DESCRIPTOR + cables.length).fill('pipe'),
      detached: true,
    });
    const socket = (descriptor: number): Duplex => child.stdio[descriptor] as Duplex;
    this.bootMark = this.console.mark;
    this.complaints = '';
    child.stdout.setEncoding('utf8').on('data', (text: string) => this.console.receive(text));
    child.stderr.on('data', (text: Buffer) => this.#recordError(text));
    child.on('error', (error) => this.#recordError(error.message));
    for (const [index, cable] of cables.entries()) cable.plugInto(socket(FIRST_CABLE_DESCRIPTOR + index));

    let abandoned = false;
    const unproven = (): boolean => this.#accelerators.length > 1 && !this.#inUserland();
    const abandon = (): void => {
      abandoned = unproven() && child.kill('SIGKILL');
    };
    const trial = setTimeout(abandon, KVM_TRIAL_MS);
    const qmp = connectQmp(socket(QMP_DESCRIPTOR), (event) => {
      // QEMU stops a guest that KVM cannot run.
      if (event === 'STOP') abandon();
      if (event === 'RESET') this.#noteReset();
    });
    const ended = new Promise((resolve) => child.on('close', resolve)).then(() => {
      clearTimeout(trial);
      this.#qemu = undefined;
      if (!unproven() || (child.killed && !abandoned)) return void this.emit('off');
      this.#accelerators.shift();
      this.#kvmSuspect = true;
      note('KVM does not boot this image here, so it runs emulated.');
      this.powerOn();
    });
    this.#qemu = { child, qmp, ended };
  }

  /** Cuts the power. */
  async kill(): Promise<void> {
    while (this.#qemu) {
      this.#qemu.child.kill('SIGKILL');
      await this.#qemu.ended;
    }
  }

  /** Runs a QMP command, such as "system_reset" or "set_link". A port's id is its interface name. */
  async qmp(command: string, args?: object): Promise<unknown> {
    if (!this.#qemu) throw new Failure(`QEMU did not run ${command}: the machine is off.`);
    return this.#qemu.qmp(command, args);
  }

  /** Opens a port on loopback that leads to `port` at the management address, and returns its number. */
  async forward(port: number, protocol: 'tcp' | 'udp' = 'tcp'): Promise<number> {
    const near = await freePort();
    const rule = `${protocol}:127.0.0.1:${near}-${hostOf(this.#plan.forward?.to.address ?? '')}:${port}`;
    const line = `hostfwd_add ${this.board.ports.management} ${rule}`;
    const complaint = await this.qmp('human-monitor-command', { 'command-line': line });
    if (complaint) throw new Failure(`QEMU did not forward port ${port}: ${String(complaint).trim()}`);
    return near;
  }

  /** A request to the management port. */
  fetch(path: string, init?: RequestInit): Promise<Response> {
    if (!this.management) throw new Failure(`The board ${this.board.name} has no IPv4 management address.`);
    // A kept connection would hang after a reset.
    const headers = { connection: 'close', ...init?.headers };
    return fetch(`http://${this.management}${path}`, { ...init, headers });
  }

  async status(limit: number = STATUS_LIMIT_MS.most): Promise<Status> {
    return (await this.fetch('/status', { signal: AbortSignal.timeout(limit) })).json() as Promise<Status>;
  }

  /** Polls until `probe` gives something true, and returns that. `what` ends the sentence "Waited for". */
  async until<T>(
    what: string,
    probe: () => T | Promise<T>,
    limit: number = WAIT_LIMIT_MS,
  ): Promise<NonNullable<T>> {
    const deadline = performance.now() + limit;
    for (;;) {
      const result = await probe();
      if (result) return result;
      if (!this.running) throw this.failure(`QEMU ended before ${what}. ${this.complaints}`.trim());
      if (performance.now() > deadline) throw this.failure(`Waited ${limit / 1000} s in vain for ${what}.`);
      await sleep(POLL_MS);
    }
  }

  /** Waits for console output after `from`, a `console.mark`. The default takes in all that was printed. */
  untilPrinted(
    pattern: RegExp,
    { from = 0, limit }: { from?: number; limit?: number } = {},
  ): Promise<RegExpExecArray> {
    return this.until(`${pattern} on the console`, () => pattern.exec(this.console.since(from)), limit);
  }

  /** Waits, through any resets, for the supervisor to report a status that is `wanted`. */
  untilStatus(wanted: (status: Status) => unknown, limit?: number): Promise<Status> {
    let patience = STATUS_LIMIT_MS.first;
    const probe = async (): Promise<Status | undefined> => {
      if (!this.#inUserland()) return undefined;
      // A request made before the port is up gets no answer, and a busy guest answers slowly.
      const status = await this.status(patience).catch(() => undefined);
      patience = status ? STATUS_LIMIT_MS.first : Math.min(1.25 * patience, STATUS_LIMIT_MS.most);
      if (status && wanted(status)) return status;
      await sleep(4 * POLL_MS);
      return undefined;
    };
    return this.until('the awaited status', probe, limit);
  }

  /** Waits until the application is healthy and its ports are connected to the cables. */
  async untilInline(limit?: number): Promise<void> {
    if (this.management) await this.untilStatus(({ state }) => state === 'inline', limit);
    else await this.until('the link to go inline', () => /nettap: inline/.test(this.#bootLog()), limit);
    await this.until('the relay to open', () => !this.relay.joined, limit);
  }

  /** An error that shows the end of the console's output. */
  failure(message: string): Failure {
    const tail = this.console.tail(REPORTED_LINES);
    return new Failure(tail ? `${message}\nThe console's last lines:\n${tail}` : message);
  }

  /** Cuts the power and removes the copy of the image. */
  async close(): Promise<void> {
    await this.kill();
    this.#wired[Symbol.dispose]();
    this.#folder?.[Symbol.dispose]();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #bootLog(): string {
    return this.console.since(this.bootMark);
  }

  /** An accelerator that got this far once is kept. */
  #inUserland(): boolean {
    if (!USERLAND.test(this.#bootLog())) return false;
    this.#accelerators.length = 1;
    if (this.#kvmSuspect) rememberKvmFailure();
    this.#kvmSuspect = false;
    return true;
  }

  #noteReset(): void {
    this.#inUserland();
    this.resets++;
    this.bootMark = this.console.mark;
    this.emit('reset');
  }

  #recordError(text: Buffer | string): void {
    this.complaints = `${this.complaints}${text}`.slice(-2000);
  }
}
