/** Runs the real init, as an ordinary process, on the machine of model.c. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { BEAT, LEAVING } from '../../../apps/lib/launch.ts';
import { loadBoard } from '../../../image/build/1-board/load.ts';
import { compileC } from '../../../image/build/3-compile/c.ts';
import { formatSettings, initSettings } from '../../../image/build/3-compile/init-settings.ts';
import { INIT_INCLUDES, initSources } from '../../../image/build/3-compile/overlay.ts';
import { Init } from '../../../overlay/supervisor/init.ts';
import { writeBoard } from '../boards.ts';
import { temporaryDirectory } from '../cli.ts';

export const WATCHDOG = { none: 0, software: 1, hardware: 2 };
/** So long that nothing times out unless a test asks for it. */
const PATIENT = { heartbeat: '10m', timeout: '10m', bootTimeout: '20m' };

const program = compileC({
  name: 'init-on-model',
  target: 'linux',
  kind: 'program',
  sources: [...initSources('.', 'bypass'), 'test/support/init/model.c'],
  includes: INIT_INCLUDES,
  flags: ['-DSETTINGS_PATH="init.conf"'],
});

export async function until(condition, meanwhile = () => {}) {
  for (let tries = 0; !condition(); tries++) {
    if (tries > 6000) throw new Error(`never true: ${condition}`);
    meanwhile();
    await sleep(10);
  }
}

function application(folder, index) {
  const fd = openSync(join(folder, `heartbeat-${index}`), constants.O_WRONLY | constants.O_NONBLOCK);
  return { beat: () => writeSync(fd, BEAT), leave: () => writeSync(fd, LEAVING), die: () => closeSync(fd) };
}

async function writeSettings(folder, fields, { config = '', ...overrides }) {
  const watchdog = { ...PATIENT, ...fields.watchdog };
  const { board } = await loadBoard(writeBoard({ extends: 'protectli-fw4b', ...fields, watchdog }));
  writeFileSync(join(folder, 'console'), '');
  writeFileSync(join(folder, 'config'), config);
  const settings = {
    ...initSettings(board),
    console: 'console',
    config: 'config',
    partitions: 'slot-',
    run: '.',
    'heartbeat.path': 'heartbeat-',
    supervisor: `${process.execPath} ${join(import.meta.dirname, 'stand-in.ts')} socket`,
    ...overrides,
  };
  writeFileSync(join(folder, 'init.conf'), formatSettings(settings));
}

/**
 * `hardware` answers init's calls by name, with a result or `{ result, spin, nap }`. Those that it lacks
 * succeed. `overrides` are init's settings, and `config` the content of the configuration partition.
 */
export async function startInit(t, fields, hardware = {}, overrides = {}) {
  const folder = temporaryDirectory();
  await writeSettings(folder, fields, overrides);
  const server = createServer().listen(join(folder, 'socket'));
  const child = spawn((await program).path, { cwd: folder, stdio: ['pipe', 'pipe', 'inherit'] });
  t.after(() => {
    child.kill('SIGKILL');
    server.close();
  });
  child.stdin.on('error', () => {});
  const calls = [];
  createInterface({ input: child.stdout }).on('line', (line) => {
    const [name, ...words] = line.split(' ');
    calls.push(line);
    const answer = hardware[name]?.(...words.map((word) => (/^\d+$/.test(word) ? Number(word) : word)));
    const usual = name === 'watchdogOpen' ? WATCHDOG.hardware : 0;
    const { result = usual, spin = 0, nap = 0 } = typeof answer === 'object' ? answer : { result: answer };
    child.stdin.write(`${result} ${spin} ${nap}\n`);
  });

  const [socket] = await once(server, 'connection');
  const init = new Init(socket, (line) => socket.write(line));
  const rig = {
    init,
    child,
    calls,
    link: [],
    problems: [],
    endSupervisor: () => socket.destroy(),
    application: (index = 0) => application(folder, index),
    read: (name) => readFileSync(join(folder, name)),
    count: (name) => calls.filter((line) => line.split(' ')[0] === name).length,
    state: () => rig.link.at(-1)?.split(':')[0],
    /** Resolves when init has dealt with all that was written to it before. It needs the link to be out. */
    async settle() {
      await init.hold('settling');
      init.release();
    },
  };
  init.on('link', (state, reason) => rig.link.push(`${state}: ${reason}`));
  init.on('problem', (part, message) => rig.problems.push(`${part}: ${message}`));
  await Promise.all([once(init, 'trace'), once(init, 'link')]);
  return rig;
}
