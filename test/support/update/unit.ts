/** An appliance on a plain file: the real update agent, with a model of the rest. */
import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { MIB } from '../../../image/build/1-board/card-sizes.ts';
import { layOutDisk } from '../../../image/build/4-disk/assemble.ts';
import { derivedGuid } from '../../../image/build/4-disk/layout.ts';
import { layOutTar } from '../../../image/build/support/filesystem/archives.ts';
import { writeImage } from '../../../image/build/support/filesystem/pieces.ts';
import { readContent } from '../../../image/build/support/tree/content.ts';
import { sha256 } from '../../../image/core/hash.ts';
import { openBundle, readBlock } from '../../../image/fleet/update/bundle.ts';
import { SECTOR, within } from '../../../overlay/formats/block-io.ts';
import { encodeEnvironment } from '../../../overlay/formats/boot-state/grub-env.ts';
import { readTable } from '../../../overlay/formats/gpt.ts';
import { BOOT_ME, label, NUMBERS, partitionOf, ROLES } from '../../../overlay/formats/partitions.ts';
import { readAppPart, SLOT_BLOCK } from '../../../overlay/formats/slot.ts';
import { LogRing } from '../../../overlay/services/log-ring.ts';
import { answerJson, ManagementServer } from '../../../overlay/services/server.ts';
import { loadUnit } from '../../../overlay/supervisor/config.ts';
import { startUpdates } from '../../../overlay/update/plugin.ts';
import { temporaryDirectory } from '../cli.ts';
import { seeded } from '../random.ts';
import { quietLog } from '../supervisor/stand-ins.ts';
import { makeKey, packBundle } from '../updates.ts';
import { eventually } from '../wait.ts';
import { BOOT_CODE } from './boot-code.ts';

export const KEY = makeKey();
export const SLOT_SIZE = MIB;
export const SYSTEM = seeded(1).bytes(6 * SLOT_BLOCK);
export const BASES = Object.keys(BOOT_CODE);

/** How a slot behaves, by its `code`. One whose code is "no kernel" resets before the supervisor starts. */
const HEALTH = {
  good: { healthyFor: Infinity, failures: 0 },
  crashes: { healthyFor: 0, failures: 1, lastFailure: 'the application exited with status 1' },
  stalls: { healthyFor: 0, failures: 0 },
};

/** The path of a bundle. `update` is laid over the board's update settings, and `board` over the rest. */
export function release(version, options = {}) {
  const {
    name = 'box',
    os = 'linux',
    code = 'good',
    system = SYSTEM,
    signers = [KEY],
    bootTimeout = 600_000,
  } = options;
  const update = { keys: [KEY.text], trial: 1, poll: 2 ** 40, ...options.update };
  const board = {
    ...{ name, os, update, watchdog: { bootTimeout }, app: { name: 'model', settings: {} } },
    ...{ ports: { inside: 'p0', outside: 'p1', management: 'p2' }, management: { dhcp: true, port: 8080 } },
    ...options.board,
  };
  const appliance = { version, code, board, settingsSchema: options.settingsSchema ?? {} };
  return packBundle({ system, appliance, keys: signers.map(({ key }) => key) });
}

function writeNewCard(path, { manifest, parts }) {
  const partitions = ROLES.map((role, at) => ({
    number: NUMBERS[role],
    name: label(role),
    type: derivedGuid('type'),
    id: derivedGuid(role),
    start: (at + 1) * MIB,
    size: SLOT_SIZE,
    attributes: role === 'a' && manifest.os === 'freebsd' ? BOOT_ME : 0n,
  }));
  const [trial, slot] = [encodeEnvironment('trial', 'none'), encodeEnvironment('slot', 'a')];
  const boot = Buffer.alloc(8 * SECTOR);
  for (const { offset, content } of layOutTar({ trial, default1: slot, default2: slot }, 0).pieces)
    content.copy(boot, offset);
  const table = { id: derivedGuid('disk'), diskSize: 8 * MIB, partitions };
  const bootCode = { mbr: Buffer.alloc(SECTOR), boot, efi: Buffer.alloc(SECTOR) };
  writeImage(path, layOutDisk(table, bootCode, parts.system, readContent(parts.app)));
  return table;
}

let unitsMade = 0;

export class Unit {
  id = `unit-${unitsMade++}`;
  path = join(temporaryDirectory(), 'card.img');
  /** Every write, as `{ offset, data }`, and "sync" for every flush. */
  writes = [];
  events = [];
  /** Returns what the card really stores for a write. */
  stores = (_offset, data) => data;
  /** Replaces what the running slot's code implies. */
  health;
  boots = 0;
  workingPorts = ['inside', 'outside'];
  /** While it is false, the management port drops every connection. */
  reachable = true;
  /** Called with each set of unit settings that comes into force, at a boot or later. */
  applied = (_record, _appliance) => {};
  /** With no command line to do it, the model itself looks at the status of a version on trial. */
  #attended = true;
  #server = new ManagementServer(generateKeyPairSync('ed25519').privateKey);
  #file;
  #listener;
  /** Those of the present boot, by path. */
  #routes;

  /** A newly flashed unit that is off. */
  constructor(bundle) {
    const opened = openBundle(bundle);
    this.os = opened.manifest.os;
    this.bootCode = BOOT_CODE[this.os];
    this.table = writeNewCard(this.path, opened);
    this.#file = openSync(this.path, 'r+');
    this.card = this.#cardWhile(() => true);
    this.store = within(this.card, partitionOf(this.table, 'config').start);
  }

  static async start(bundle) {
    const unit = new Unit(bundle);
    unit.#listener = await unit.#server.listen('127.0.0.1', 0);
    unit.#listener.on('connection', (socket) => (unit.#routes && unit.reachable) || socket.destroy());
    await unit.boot();
    return unit;
  }

  get host() {
    return `127.0.0.1:${this.#listener.address().port}`;
  }

  get last() {
    return this.agent.journal.record.last;
  }

  /** Undoes all of `writes`, given the card's bytes from before them. */
  restore(image) {
    const undone = this.writes.splice(0).filter((write) => write !== 'sync');
    for (const { offset, data } of undone) writeSync(this.#file, image, offset, data.length, offset);
  }

  /** Powers on, or cuts the power and powers on. Resolves when the slot that comes up has been judged. */
  async boot(resetCause = 'power') {
    this.#stop();
    const boot = this.boots;
    const card = this.#cardWhile(() => this.boots === boot);
    const slot = await this.bootCode(card);
    const io = within(card, partitionOf(await readTable(card, card.size), slot).start);
    const { appliance } = await readAppPart(io, SLOT_SIZE);
    assert.equal(sha256(await io.read(0, appliance.system.size)), appliance.system.sha256);
    if (appliance.code === 'no kernel') return this.boot('panic');

    const routes = new Map();
    const route = (method, path, handler) => {
      routes.set(path, handler);
      this.#server.route(method, path, (request, response) => {
        if (path === '/update') this.#attended = false;
        return this.#routes?.has(path) ? this.#routes.get(path)(request, response) : request.destroy();
      });
    };
    const store = within(card, partitionOf(this.table, 'config').start);
    const ring = new LogRing();
    let next;
    const services = {
      ...{ slot, appliance, resetCause, store, ring, route, id: this.id },
      record: await loadUnit(store, quietLog()),
      statusField: (name, read) =>
        route('GET', '/status', (_, response) => {
          const { version, board } = appliance;
          const unit = services.record.name ?? 'u';
          answerJson(response, 200, {
            state: 'inline',
            unit,
            board: board.name,
            version,
            slot,
            [name]: read(),
          });
        }),
      health: () => this.health ?? HEALTH[appliance.code],
      workingPorts: () => this.workingPorts,
      apply: async (record) => {
        services.record = record;
        await this.applied(record, appliance);
      },
      event: (kind, message) => {
        this.events.push(message);
        ring.add(kind, message);
      },
      reboot: () => {
        if (this.boots === boot) next = this.boot('planned');
      },
    };
    await this.applied(services.record, appliance);
    if (this.boots !== boot) return;
    const { agent, pull, settled } = startUpdates(services, async () => card);
    agent.started.then(() => this.#attended && agent.trial?.note('status'));
    Object.assign(this, { slot, version: appliance.version, agent, pull, services });
    this.#routes = routes;
    await settled;
    await next;
  }

  /** Installs without the network, and resolves when the outcome is known. */
  async install(given) {
    this.#attended = true;
    const bundle = typeof given === 'string' ? openBundle(given) : given;
    const fetch = (blocks) => blocks.map((block) => readBlock(bundle, block));
    if (await this.agent.install(bundle.head, { fetch })) await this.boot('planned');
  }

  until(state, version) {
    return eventually(() => assert.deepEqual([this.agent.state, this.version], [state, version]));
  }

  [Symbol.dispose]() {
    this.#stop();
    this.#listener?.close();
    closeSync(this.#file);
  }

  #stop() {
    this.boots++;
    if (this.agent) this.agent.state = 'rebooting';
    this.#routes = undefined;
    this.#listener?.closeAllConnections();
  }

  /** What ran in an earlier boot waits for ever on its next use of the card. */
  #cardWhile(powered) {
    const guarded =
      (work) =>
      async (...args) =>
        powered() ? work(...args) : new Promise(() => {});
    return {
      size: this.table.diskSize,
      read: guarded((offset, length) => {
        const data = Buffer.alloc(length);
        readSync(this.#file, data, 0, length, offset);
        return data;
      }),
      write: guarded((offset, data) => {
        assert.ok(offset % SECTOR === 0 && data.length % SECTOR === 0);
        this.writes.push({ offset, data: Buffer.from(data) });
        writeSync(this.#file, this.stores(offset, data), 0, undefined, offset);
      }),
      sync: guarded(() => this.writes.push('sync')),
    };
  }
}
