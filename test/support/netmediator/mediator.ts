import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { ROUTES } from '../../../apps/lib/billing/wire.ts';
import { post } from '../../../apps/netcounter/delivery/client.ts';
import { loadConfig } from '../../../apps/netmediator/config.ts';
import { startMediator } from '../../../apps/netmediator/server.ts';
import { nettap, temporaryDirectory } from '../cli.ts';

export const SECRET = 'a secret of the whole fleet';
export const OPERATOR = { username: 'ops', password: 'pass: wörd' };
export const AUTHORIZATION = `Basic ${Buffer.from(`${OPERATOR.username}:${OPERATOR.password}`).toString('base64')}`;
export const MINUTE = 60_000;
export const NOON = Date.parse('2026-03-01T12:00Z');

export function writeConfig(fields = {}) {
  const file = join(temporaryDirectory(), 'netmediator.json');
  const operators = { [OPERATOR.username]: OPERATOR.password };
  writeFileSync(file, JSON.stringify({ listen: '127.0.0.1:0', secret: SECRET, operators, ...fields }));
  return file;
}

export function jsonLines(text) {
  return text.split('\n').flatMap((line) => (line ? [JSON.parse(line)] : []));
}

/** What a counter and an operator can do with the mediator at `url`. */
function clientOf(url) {
  const peer = (counter) => ({ url, counter, secret: SECRET });
  const get = (path) => fetch(url + path, { headers: { authorization: AUTHORIZATION } });
  return {
    url,
    get,
    send: async (counter, batch, shift = 0) => (await post(peer(counter), ROUTES.batch, batch, shift)).result,
    report(counter, fields) {
      const status = { sequence: 0, period: 5 * MINUTE, sessions: 0, spooled: 0, durable: true, ...fields };
      return post(peer(counter), ROUTES.status, Buffer.from(JSON.stringify(status)));
    },
    async rows(table, query = '') {
      const response = await get(`/v1/${table}.jsonl?${query}`);
      const text = await response.text();
      assert.equal(response.status, 200, text);
      return jsonLines(text);
    },
  };
}

/** A mediator in this process, closed when the test ends. */
export async function localMediator(t, fields = {}) {
  const config = writeConfig(fields);
  const mediator = await startMediator(loadConfig(config));
  let closed = null;
  const close = () => (closed ??= mediator.close());
  t.after(close);
  return { ...clientOf(mediator.url), config, close };
}

/** A mediator started by the command line, killed when the test ends. */
export async function spawnMediator(t, args, options = {}) {
  const child = nettap(['mediator', ...args], options);
  const stop = (signal = 'SIGKILL') => {
    child.kill(signal);
    return child;
  };
  t.after(() => stop());
  const [line] = await Promise.race([
    once(child.stdout, 'data'),
    child.then(({ stderr }) => assert.fail(stderr)),
  ]);
  return { ...clientOf(/http\S+/.exec(String(line))[0]), stop };
}

export function record(user, service, direction, bytes, more = {}) {
  return { user, service, direction, bytes, packets: 2, flows: 1, activeBytes: 0, activeMicros: 0, ...more };
}

/** A batch as docs/applications/netmediator.md describes it, made without the counter's code. */
export function batch(fields, records = []) {
  const { start = NOON, period = 5 * MINUTE } = fields;
  const header = {
    ...{ format: 1, run: 'run', sequence: 1, since: start, start, end: start + period, period },
    ...{ clock: { correction: 0, set: true }, records: records.length, gaps: [], warnings: {} },
    ...fields,
  };
  return gzipSync([header, ...records].map((line) => `${JSON.stringify(line)}\n`).join(''));
}

export function sum(rows, field = 'bytes') {
  return rows.reduce((total, row) => total + row[field], 0);
}
