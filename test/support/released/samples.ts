/** The files in test/released. Tests work on copies, because opening a file may migrate it. */
import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { validateSettings } from '../../../apps/lib/config/settings.ts';
import { Harness } from '../../../apps/lib/harness.ts';
import { nettap, temporaryDirectory } from '../cli.ts';
import { lostFrom, parseList } from './lists.ts';

export const samplePath = (name) => join(import.meta.dirname, '../../released', name);
export const sampleText = (name) => readFileSync(samplePath(name), 'utf8');
export const sampleJson = (name) => JSON.parse(sampleText(name));
export const releasedList = (name) => parseList(sampleText(`surface/${name}.txt`));

export function copyOfSample(folder) {
  const copy = temporaryDirectory();
  cpSync(samplePath(folder), copy, { recursive: true });
  return copy;
}

/** Asserts that `today` has all that the release's list of this name has. */
export function assertListHolds(name, today) {
  assert.deepEqual(lostFrom(releasedList(name), today), []);
}

/** Asserts that `actual` has these fields with these values. A later version may have added others. */
export function assertHas(actual, expected) {
  const narrowed = (value, shape) => {
    if (Array.isArray(shape) && Array.isArray(value))
      return value.map((item, at) => narrowed(item, shape[at]));
    if (!(shape instanceof Object && value instanceof Object)) return value;
    return Object.fromEntries(Object.keys(shape).map((key) => [key, narrowed(value[key], shape[key])]));
  };
  assert.deepEqual(narrowed(actual, expected), expected);
}

/** The result of a command that must succeed. */
export async function resultOf(args, options) {
  const { exitCode, stdout, stderr } = await nettap([...args, '--json'], options);
  assert.equal(exitCode, 0, stderr);
  return JSON.parse(stdout);
}

/** An application in the harness, with the settings of the samples and `more`. `live` lets it open sockets. */
export async function startWithSampleSettings(name, { more, live = false, ...options } = {}) {
  const { default: app } = await import(`../../../apps/${name}/main.ts`);
  const { default: manifest } = await import(`../../../apps/${name}/app.json`, { with: { type: 'json' } });
  const given = { ...sampleJson('settings.json')[name], ...more };
  const { settings, problems } = validateSettings(manifest.settings, given);
  assert.deepEqual(problems, []);
  const start = (net) => app(Object.assign(net, { offline: !live }), settings);
  return Harness.start(start, { unit: 'pop-3', ...options });
}

/** Asserts that a booted appliance answers with the release's status fields and metrics. */
export async function assertReleasedAnswers(machine) {
  const status = await machine.untilStatus(({ data }) => data.state === 'mounted');
  const typeAt = (path) => typeof path.split('.').reduce((parent, key) => parent?.[key], status);
  const paths = Object.keys(releasedList('status'));
  assertListHolds('status', Object.fromEntries(paths.map((path) => [path, [typeAt(path)]])));

  const text = await (await machine.fetch('/metrics')).text();
  const metrics = {};
  for (const [, name, type] of text.matchAll(/^# TYPE (\w+) (\w+)/gm)) metrics[name] = [type];
  for (const [, name, labels] of text.matchAll(/^(\w+)\{(.*)\}/gm)) {
    for (const [, label, value] of labels.matchAll(/(\w+)="(.*?)"/g))
      metrics[name]?.push(label, `${label}=${value}`);
  }
  assertListHolds('metrics', metrics);
}
