import assert from 'node:assert/strict';
import { chownSync, globSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { after, before, test } from 'node:test';
import { execa, execaSync } from 'execa';
import { nettap } from '../../../support/cli.ts';
import { mediatorContract } from '../../../support/netmediator/contract.ts';
import {
  batch,
  localMediator,
  record,
  spawnMediator,
  sum,
  writeConfig,
} from '../../../support/netmediator/mediator.ts';
import { eventually, unusedPort } from '../../../support/wait.ts';

const programs = dirname(globSync('/usr/lib/postgresql/*/bin/initdb').sort().at(-1));
const folder = mkdtempSync(join(tmpdir(), 'nettap-postgres-'));
const port = await unusedPort();
const urlOf = (name) => `postgres://billing@127.0.0.1:${port}/${name}`;
const psql = async (name, statement) => (await execa('psql', ['-XAtc', statement, urlOf(name)])).stdout;

// PostgreSQL refuses to run as root.
const idOf = (flag) => Number(execaSync('id', [flag, 'postgres']).stdout);
const owner = process.getuid() === 0 ? { uid: idOf('-u'), gid: idOf('-g'), cwd: folder } : {};
let server = null;
let databases = 0;

async function startServer() {
  const args = ['-D', folder, '-h', '127.0.0.1', '-p', String(port), '-k', folder];
  server = execa(join(programs, 'postgres'), args, { ...owner, reject: false });
  await eventually(() => psql('postgres', 'SELECT 1'));
}

async function stopServer() {
  server.kill('SIGQUIT');
  await server;
}

async function newDatabase() {
  const name = `billing${++databases}`;
  await psql('postgres', `CREATE DATABASE ${name}`);
  return name;
}

before(async () => {
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  const args = ['-D', folder, '-U', 'billing', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  await execa(join(programs, 'initdb'), args, owner);
  await startServer();
});

after(async () => {
  await stopServer();
  rmSync(folder, { recursive: true });
});

mediatorContract(async (t, fields) => localMediator(t, { ...fields, database: urlOf(await newDatabase()) }));

test('mediators that start together and get the same batches store each once', async (t) => {
  const name = await newDatabase();
  const args = ['--config', writeConfig(), '--database', urlOf(name)];
  const mediators = await Promise.all([1, 2, 3].map(() => spawnMediator(t, args)));
  const records = Array.from({ length: 700 }, (_, index) => record(`u${index}`, 'web', 'up', 3));
  for (let sequence = 1; sequence <= 10; sequence++) {
    const results = await Promise.all(mediators.map((one) => one.send('pop', batch({ sequence }, records))));
    assert.deepEqual(results.sort(), ['duplicate', 'duplicate', 'stored']);
  }
  assert.equal(await psql(name, 'SELECT COUNT(*), SUM(bytes) FROM records'), '7000|21000');
  for (const one of mediators) assert.equal(sum(await one.rows('records')), 21_000);
  const { stdout } = await nettap(['mediator', 'export', ...args, '--by', 'service']);
  assert.match(stdout, /,web,21000,14000,7000,/);
});

test('while the database is down nothing is acknowledged, and afterwards all is well', async (t) => {
  const mediator = await localMediator(t, { database: urlOf(await newDatabase()) });
  const send = (sequence) => mediator.send('pop', batch({ sequence }, [record('ann', 'web', 'up', 5)]));
  assert.equal(await send(1), 'stored');
  await stopServer();
  await assert.rejects(send(2), /503/);
  await startServer();
  assert.deepEqual([await send(1), await send(2)], ['duplicate', 'stored']);
  assert.equal(sum(await mediator.rows('usage')), 10);
});

test('a database that cannot be opened is named without its password', async () => {
  const database = `postgres://billing:hunter2@127.0.0.1:${port}/absent`;
  const { exitCode, stderr } = await nettap(['mediator', '--config', writeConfig({ database })]);
  assert.equal(exitCode, 1);
  assert.match(stderr, /postgres:\/\/billing@127.*"absent" does not exist/);
  assert.doesNotMatch(stderr, /hunter2/);
});
