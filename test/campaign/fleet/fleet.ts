/** Many units on card files, of both bases, with their channel and the real command line. */
import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { askEach, inGroups, remotesOf } from '../../../image/fleet/update/hosts.ts';
import { describe } from '../../../image/fleet/update/lockout.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { SLOT_BLOCK } from '../../../overlay/formats/slot.ts';
import { nettap } from '../../support/cli.ts';
import { seeded } from '../../support/random.ts';
import { answerRange, serveChannel } from '../../support/update/channel.ts';
import { BASES, KEY, release, Unit } from '../../support/update/unit.ts';
import { eventually } from '../../support/wait.ts';

/** One unit in this many has each trouble. */
const ODDS = { unwritableConfig: 50, brokenConnection: 20 };
/** About as many as an update makes. */
const WRITES_PER_UPDATE = 14;
const AT_ONCE = 50;

export class Fleet extends EventEmitter {
  units = [];
  counts = { installs: 0, cuts: 0, reruns: 0, brokenConnections: 0, unwritableConfigs: 0 };
  /** For each unit, how many more writes it makes before its power fails. */
  #cuts = new Map();

  static async start(size, seed) {
    const fleet = Object.assign(new Fleet(), { random: seeded(seed), site: await serveChannel() });
    const { random, site, counts } = fleet;
    site.answer = (request, response, bytes) => {
      site.requests.length = 0;
      if (random.below(ODDS.brokenConnection) > 0) return answerRange(request, response, bytes);
      counts.brokenConnections++;
      request.destroy();
    };
    fleet.common = random.bytes(SLOT_BLOCK);
    const bundles = fleet.bundles('1.0');
    await fleet.publish(bundles);
    for (let number = 0; number < size; number++)
      fleet.#add(await Unit.start(bundles[number % bundles.length]));
    return fleet;
  }

  /** One for each base, whose board has its name. A unit whose image has an `address` is out of reach. */
  bundles(version, { update, address, ...options } = {}) {
    const system = Buffer.concat([this.common, this.random.bytes(SLOT_BLOCK)]);
    const board = address && { management: { address, port: 8080 } };
    // An update with a wrong address has lost its channel too.
    const settings = { ...(!address && this.site.update), ...update };
    return BASES.map((os) => release(version, { name: os, os, system, board, update: settings, ...options }));
  }

  batches() {
    return inGroups(this.units, AT_ONCE);
  }

  push(bundles, flags = [], units = this.units) {
    const named = bundles.flatMap((bundle) => ['--bundle', bundle]);
    return nettap(['update', ...units.map(({ host }) => host), ...named, ...flags, '--key', KEY.file]);
  }

  publish(bundles, ...flags) {
    return nettap(['publish', this.site.root, ...bundles, ...flags, '--key', KEY.file]);
  }

  /** One poll by each unit, and all that follows from it. */
  async pollAll(wanted = () => true) {
    for (const batch of inGroups(this.units.filter(wanted), AT_ONCE)) {
      const polls = batch.map(async (unit) => {
        const { agent, pull } = unit;
        let ended = false;
        // A poll whose power fails never ends.
        pull.poll().then(() => {
          ended = true;
        });
        await eventually(
          () => assert.ok((ended || unit.agent !== agent) && unit.agent.state === 'idle'),
          300_000,
        );
      });
      await Promise.all(polls);
    }
  }

  /** The power of one unit in `odds` will fail during its next update. */
  planCuts(odds) {
    const chosen = this.units.filter(() => this.random.below(odds) === 0);
    this.#cuts = new Map(chosen.map((unit) => [unit, this.random.below(WRITES_PER_UPDATE)]));
  }

  async allRun(version) {
    this.#cuts.clear();
    const strays = () => this.units.filter((unit) => unit.version !== version || unit.agent.state !== 'idle');
    await eventually(() =>
      assert.deepEqual(
        strays().map((unit) => [unit.version, unit.events.slice(-3)]),
        [],
      ),
    );
  }

  async finalCheck(version) {
    for (const unit of this.units) await unit.boot();
    await this.allRun(version);
    const answers = await askEach(remotesOf(this.units.map(({ host }) => host)), (remote) =>
      describe(remote, [KEY.key]),
    );
    assert.deepEqual(
      answers.filter(({ board }) => !board),
      [],
    );
  }

  #add(unit) {
    const config = partitionOf(unit.table, 'config');
    const isUnwritable = this.random.below(ODDS.unwritableConfig) === 0;
    this.counts.unwritableConfigs += Number(isUnwritable);
    unit.applied = (_record, { board }) => {
      unit.reachable = !board.management.address;
    };
    unit.events.push = (message) => {
      if (message.startsWith('installing')) this.emit('install', this.counts.installs++);
      return Array.prototype.push.call(unit.events, message);
    };
    unit.stores = (offset, data) => {
      unit.writes.length = 0;
      if (isUnwritable && offset >= config.start && offset < config.start + config.size)
        throw new Error('EIO');
      const left = this.#cuts.get(unit);
      if (left !== undefined) this.#cuts.set(unit, left - 1);
      if (left !== 0) return data;
      this.counts.cuts++;
      queueMicrotask(() => unit.boot());
      return data.subarray(0, this.random.below(data.length));
    };
    this.units.push(unit);
  }
}
