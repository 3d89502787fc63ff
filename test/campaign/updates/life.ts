/** The life of one booted appliance under traffic, step by step. CI takes some steps and the campaign all. */
import assert from 'node:assert/strict';
import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openBundle } from '../../../image/fleet/update/bundle.ts';
import { Remote } from '../../../image/fleet/update/remote.ts';
import { Ledger, SIDES } from '../../../image/lab/drill/ledger.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { SECTOR } from '../../../overlay/formats/block-io.ts';
import { buildImage } from '../../support/boards.ts';
import { nettap, temporaryDirectory } from '../../support/cli.ts';
import { seeded } from '../../support/random.ts';
import { alteredCopy, bootStateOf, makeKey, packBundle, unpackBundle } from '../../support/updates.ts';
import { cutUpdate, PATIENT, settled, UNIT } from '../cuts/cutter.ts';

const FRAME_INTERVAL_MS = 50;

/** What marks the start of a part of the system, and how far into its sector. */
const SIGNS = {
  linux: { kernel: ['HdrS', 2], root: ['hsqs', 0] },
  freebsd: { kernel: ['\x1f\x8b\x08\x00\x00\x00\x00\x00', 0], root: ['#!/bin/sh\n#Z4.0', 0] },
};

/** The system part with the head of its kernel or root wiped. */
function broken(system, os, part) {
  const [sign, shift] = SIGNS[os][part];
  for (let at = 0; at < system.length; at += SECTOR) {
    if (system.toString('latin1', at + shift, at + shift + sign.length) === sign)
      return Buffer.from(system).fill(0, at, at + 8 * SECTOR);
  }
  throw new Error(`the system part has no ${part}`);
}

export class Life {
  key = makeKey();
  ledger = new Ledger();
  /** Frames that arrived, by their way. */
  crossed = { appliance: 0, relay: 0 };
  #timer;

  /** Boots the build's disk.img. Only the unit's settings are written to it, as flash would. */
  static async begin(board, update = {}, more = {}, { unit = UNIT, qemuArguments } = {}) {
    const life = Object.assign(new Life(), { unit });
    const fields = {
      extends: board,
      app: { name: join(import.meta.dirname, 'app') },
      watchdog: PATIENT,
      update: { keys: [life.key.text], trial: '3s', ...update },
      ...more,
    };
    life.build = (version) => buildImage(fields, { version, keyFile: life.key.file });
    const image = await life.build('1');
    life.contents = await unpackBundle(image.update);
    life.machine = await Machine.start({
      board: image.board,
      disk: image.disk,
      unit,
      qemuArguments,
    });
    if (process.env.NETTAP_CONSOLE) life.machine.console.on('line', (line) => console.error(line));
    life.#sendTraffic();
    return life;
  }

  /** The first build's bundle under another version, with `changes` to its `Appliance` or its `system`. */
  variant(version, { system = this.contents.system, keys = [this.key.key], ...changes } = {}) {
    return packBundle({ system, keys, appliance: { ...this.contents.appliance, version, ...changes } });
  }

  command(name, ...args) {
    const env = { NETTAP_KNOWN_UNITS: `${this.key.file}.known` };
    return nettap([name, this.machine.management, '--key', this.key.file, '--json', ...args], { env });
  }

  async logs() {
    const { stdout, stderr, exitCode } = await this.command('logs');
    assert.equal(exitCode, 0, stderr);
    return JSON.parse(stdout).reduce((text, { kind, message }) => `${text}${kind}: ${message}\n`, '');
  }

  /** Gives the application a secret, and then settings that crash it. */
  async configureTwice() {
    const configure = (settings) => {
      const file = join(temporaryDirectory(), 'unit.json');
      writeFileSync(file, JSON.stringify({ settings }));
      return this.command('configure', '--unit', file);
    };
    const kept = await configure({ greeting: 'swordfish' });
    if (kept.exitCode !== 0) throw this.machine.failure(kept.stderr);
    const { exitCode, stderr } = await configure({ refuse: true });
    assert.match(
      stderr,
      /undone: the application exited with status 1: Error: it will not greet with … \(.*main\.ts:6\)/,
    );
    assert.equal(exitCode, 1);
    await this.machine.untilInline();
    assert.doesNotMatch(JSON.stringify(await this.machine.status()), /swordfish/);
    assert.match(
      await this.logs(),
      /stdout: the greeting is swordfish[\s\S]*stderr: Error: it will not greet with swordfish/,
    );
  }

  /** Waits until this version has settled with its data, and passes frames both ways. */
  async runs(version, slot) {
    const { machine, ledger } = this;
    const status = await settled(machine, this.unit);
    assert.deepEqual([status.version, status.slot], [version, slot]);
    if (status.boots > 1) await machine.untilStatus(({ counters }) => counters.found_mark === 1, 60_000);
    const before = this.crossed.appliance;
    await machine.until('traffic', () => this.crossed.appliance > before + 10 && ledger.silence() < 1000);
    const { duplicated, looped, foreign } = ledger.take();
    assert.deepEqual({ duplicated, looped, foreign }, { duplicated: 0, looped: 0, foreign: 0 });
    return status;
  }

  /** A real second build. Resolves to the share of its bundle that was sent. */
  async goodUpdate(version, slot) {
    const { machine } = this;
    const { update } = await this.build(version);
    const [before, mark] = [{ ...this.crossed }, machine.console.mark];
    const during = (async () => {
      await machine.untilPrinted(/update: installing/, { from: mark });
      const { appliance } = this.crossed;
      await machine.untilPrinted(/is written and read back/, { from: mark });
      return this.crossed.appliance - appliance;
    })().catch(() => 0);
    const { sent } = await this.#push(update, 'updated');
    assert.ok((await during) > 0, 'frames cross the appliance while it writes the slot');
    assert.ok(this.crossed.relay > before.relay, 'the relay carries them through the reboot');
    await this.runs(version, slot);
    return sent / statSync(update).size;
  }

  /** `part` is "application", "kernel" or "root". */
  async badUpdate(version, part) {
    const { system, appliance } = this.contents;
    const before = await settled(this.machine);
    const changes =
      part === 'application'
        ? { code: 'throw new Error("this release is broken")' }
        : { system: broken(system, appliance.board.os, part) };
    const { reason } = await this.#push(this.variant(version, changes), 'rolled-back');
    assert.match(reason, part === 'application' ? /^the application/ : /^it did not start/);
    await this.runs(before.version, before.slot);
  }

  /** Each goes to the appliance itself, past the checks of the command line. */
  async refusals() {
    const { machine, contents } = this;
    const before = await bootStateOf(machine.disk);
    const good = openBundle(this.variant('99'));
    const { app } = good.parts;
    const spoilt = alteredCopy(good.path, (bytes) => bytes.fill(0, app.offset, app.offset + 8));
    const withHead = (start) => ({ ...good, start });
    const small = { system: contents.system.subarray(0, SECTOR) };
    const foreign = { ...small, board: { ...contents.appliance.board, name: 'other' } };
    const cases = [
      [openBundle(this.variant('99', { ...small, keys: [] })), /not signed/],
      [openBundle(this.variant('99', { ...small, keys: [makeKey().key] })), /not signed by a key/],
      [openBundle(this.variant('99', foreign)), /is for other/],
      [openBundle(this.variant('0.9', small)), /older than the running/],
      [withHead(good.start.subarray(0, -SECTOR)), /cut short/],
      [{ ...good, parts: { app: { ...app, path: spoilt } } }, /does not match the signed index/],
    ];
    for (const [bundle, message] of cases) {
      await assert.rejects(new Remote(machine.management).push(bundle, [this.key.key]), message);
      assert.equal(await bootStateOf(machine.disk), before);
    }
  }

  cut(version, cut) {
    return cutUpdate(this.machine, this.variant(version), [this.key.key], cut, seeded(1));
  }

  async [Symbol.asyncDispose]() {
    clearInterval(this.#timer);
    await this.machine.close();
  }

  async #push(bundle, wanted) {
    const { stdout, stderr } = await this.command('update', '--bundle', bundle, '--timeout', '10m');
    const [outcome] = JSON.parse(stdout || '[{}]');
    if (outcome.result !== wanted) throw this.machine.failure(`${stdout}\n${stderr}`);
    return outcome;
  }

  #sendTraffic() {
    const cables = [this.machine.cables.inside, this.machine.cables.outside];
    for (const side of SIDES) {
      cables[side].on('frame', (frame, path) => {
        this.crossed[path]++;
        this.ledger.arrived(side, frame);
      });
    }
    this.#timer = setInterval(() => {
      for (const side of SIDES) cables[side].send(this.ledger.frame(side));
    }, FRAME_INTERVAL_MS);
  }
}
