/** A live counter with real files, sockets and a mediator. Its simulated clock follows the real one. */
import assert from 'node:assert/strict';
import { globSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryDirectory } from '../cli.ts';
import { localMediator, SECRET } from '../netmediator/mediator.ts';
import { eventually, unusedPort } from '../wait.ts';
import { startCounter, totals } from './rig.ts';

/** One machine, on which the application can be started again and again. */
export async function machine(t, settings = {}) {
  const dataDirectory = temporaryDirectory();
  const memory = temporaryDirectory();
  const listen = `127.0.0.1:${await unusedPort()}`;
  const database = join(temporaryDirectory(), 'db');
  const common = {
    period: '0.2s',
    mediator: { url: `http://${listen}`, secret: SECRET },
    radius: { feed: 'link' },
  };
  const files = (root, pattern) => globSync(join(root, '*', pattern));
  return {
    spooled: () => files(dataDirectory, '*.batch').sort(),
    inData: (pattern) => files(dataDirectory, pattern),
    inMemory: (pattern) => files(memory, pattern),
    mediator: () => localMediator(t, { listen, database }),
    /** Memory is lost. */
    reset: () => rmSync(files(memory, '.')[0], { recursive: true }),
    async start({ clockError = 0, ...options } = {}) {
      process.env.TMPDIR = memory;
      const all = { live: true, dataDirectory, startTime: Date.now() + clockError, ...options };
      const counter = await startCounter({ ...common, ...settings }, all);
      const began = performance.now();
      const timer = setInterval(() => counter.advance(performance.now() - began - counter.net.now / 1000), 5);
      t.after(() => clearInterval(timer));
      return Object.assign(counter, { freeze: () => clearInterval(timer) });
    },
  };
}

export const billed = (mediator, expected, by) =>
  eventually(async () => assert.deepEqual(totals(await mediator.rows('usage'), by), expected));
export const reasons = async (mediator) => (await mediator.rows('gaps')).map(({ reason }) => reason);
