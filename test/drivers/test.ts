// test/run [--strict] [PATH...]: see docs/testing.md.
import { existsSync, globSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { $, tmpdir } from 'zx';
import { ROOT } from './environment.ts';
import { installPackages, warnOfMissingPackages } from './packages.ts';
import { longestFirst, runAll } from './schedule.ts';

const FILE_LIMIT = '20m';
const SLOWEST_SHOWN = 10;
const NODE_SUMMARY = /^ℹ (tests|suites|pass|fail|cancelled|skipped|todo|duration_ms) [\d.]+\n/gm;

const { positionals: paths, values: options } = parseArgs({
  allowPositionals: true,
  options: { strict: { type: 'boolean' }, packages: { type: 'boolean' } },
});
const scratch = tmpdir();
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

/** One for each file and each check: `{ name, seconds, output, outcomes }`. */
const reports = [];
const outcomesThat = (wanted) =>
  reports.flatMap(({ name: file, outcomes }) =>
    outcomes.filter(({ result }) => result === wanted).map((outcome) => ({ file, ...outcome })),
  );

function filesIn(path) {
  const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory();
  const files = isFolder ? globSync(join(path, '**/*.test.ts')) : [path].filter(existsSync);
  if (files.length > 0) return files;
  console.error(`There is no test in ${path}.`);
  process.exit(2);
}

function record(name, { stdall, duration }, outcomes) {
  const report = { name, seconds: duration / 1000, output: stdall.replace(NODE_SUMMARY, ''), outcomes };
  reports.push(report);
  console.log(`\n# ${name} (${report.seconds.toFixed(1)} s)\n${report.output.trimEnd()}`);
}

/** A program that passes or fails as a whole. */
async function check(name, running) {
  const ended = await running.nothrow();
  record(name, ended, [{ name, result: ended.ok ? 'passed' : 'failed' }]);
}

async function runFile(file) {
  const log = join(scratch, encodeURIComponent(file));
  const flags = [
    // As in bin/typescript.js. With the same flags, tests and commands share compiled code.
    '--liftoff-only',
    ...['--test-reporter=spec', '--test-reporter-destination=stdout'],
    ...[`--test-reporter=${join(import.meta.dirname, 'reporter.ts')}`, `--test-reporter-destination=${log}`],
  ];
  const ended = await $({
    nothrow: true,
    input: '',
  })`exec timeout --foreground ${FILE_LIMIT} node ${flags} ${file}`;
  const lines = existsSync(log) ? readFileSync(log, 'utf8').split('\n').slice(0, -1) : [];
  const outcomes = lines.map((line) => JSON.parse(line));
  if (!ended.ok && !outcomes.some(({ result }) => result === 'failed'))
    outcomes.push({ name: `it ended with ${ended.signal ?? `status ${ended.exitCode}`}`, result: 'failed' });
  if (outcomes.length === 0) outcomes.push({ name: 'it ran no test', result: 'failed' });
  record(file, ended, outcomes);
}

function section(title, lines) {
  if (lines.length > 0) console.log(`\n${title}:\n${lines.map((line) => `  ${line}`).join('\n')}`);
}

/** Returns whether the run has passed. */
function summarise() {
  const [passed, failed, skipped] = ['passed', 'failed', 'skipped'].map(outcomesThat);
  const slowest = reports.toSorted((one, other) => other.seconds - one.seconds).slice(0, SLOWEST_SHOWN);
  for (const { name, output } of reports.filter(({ name }) => failed.some(({ file }) => file === name)))
    console.log(`\n# ${name} failed\n${output.split('✖ failing tests:').at(-1).trim()}`);
  section(
    `The slowest of ${Math.round(process.uptime())} s in all`,
    slowest.map(({ name, seconds }) => `${seconds.toFixed(0).padStart(4)} s  ${name}`),
  );
  section(
    options.strict ? 'Skipped, which fails a strict run' : 'Skipped',
    skipped.map(
      ({ file, name, reason }) => `${file}: ${name} (${reason === true ? 'no reason given' : reason})`,
    ),
  );
  section(
    'Failed',
    failed.map(({ file, name }) => `${file}: ${name}`),
  );
  console.log(`\n${passed.length} passed, ${failed.length} failed, ${skipped.length} skipped`);
  return failed.length === 0 && !(options.strict && skipped.length > 0);
}

const files = (paths.length > 0 ? paths : ['test/unit', 'test/e2e']).flatMap(filesIn);
if (options.strict) process.env.NETTAP_ALL = '1';
if (paths.length > 0) await warnOfMissingPackages();
else {
  await installPackages();
  if (options.packages) process.exit();
  await Promise.all([
    check('lint', $`biome check --error-on-warnings .`),
    check('types', $`tsc`),
    // Files that start together on an empty cache would each make the steps that all images share.
    check('build', $({ cwd: scratch })`node ${join(ROOT, 'bin/nettap.js')} build`),
  ]);
}
await runAll(longestFirst([...new Set(files)]), runFile);
process.exitCode = summarise() ? 0 : 1;
