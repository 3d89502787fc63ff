/**
 * A booted FreeBSD appliance on which a test runs programs. The image's application is agent.ts, on two
 * spare ports, so the first two are untapped and have the machine's cables in them.
 */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { loadApplication } from '../../../image/build/1-board/application.ts';
import { bundleApplication } from '../../../image/build/3-compile/bundle.ts';
import { compileC } from '../../../image/build/3-compile/c.ts';
import { settingsFor } from '../../../image/lab/app/settings.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { PATHS } from '../../../overlay/formats/paths.ts';
import { buildImage } from '../boards.ts';

export const CABLED = { inside: 'vtnet0', outside: 'vtnet1' };

/** Fields for a lab on em, which shares iflib with the igb and ix ports of the real boards. */
export const INTEL_LAB = {
  interfaces: ['em0', 'em1', 'em2', 'em3', 'em4'],
  ports: { inside: 'em3', outside: 'em4', management: 'em2' },
  qemu: { nic: 'e1000' },
};

/** A guest whose instructions are counted takes minutes. */
const BOOT_LIMIT_MS = 600_000;

const BOARD = {
  extends: 'qemu-freebsd',
  name: 'lab',
  memory: '512MiB',
  flash: { size: '256MB' },
  interfaces: ['vtnet0', 'vtnet1', 'vtnet2', 'vtnet3', 'vtnet4'],
  ports: { inside: 'vtnet3', outside: 'vtnet4' },
  bypass: { driver: 'none' },
  watchdog: { heartbeat: '5m', timeout: '10m', bootTimeout: '10m' },
};

class Lab {
  #socket;
  #programs = [];

  constructor(machine, socket) {
    this.machine = machine;
    this.cabled = { inside: machine.board.ports.inside, outside: machine.board.ports.outside };
    this.#socket = socket.on('error', () => {});
    createInterface(socket).on('line', (line) => {
      const { id, text = '', ended } = JSON.parse(line);
      const program = this.#programs[id];
      program.output += text;
      program.status ??= ended;
    });
  }

  /** The result has `output` so far, `status` once it has ended, `until(pattern)`, `stop()` and `ended()`. */
  start(command, env = {}) {
    const id = this.#programs.length;
    const wait = (what, probe) =>
      this.machine.until(`${command.join(' ')} to ${what}`, () => {
        assert.equal(this.machine.resets, 0, this.machine.failure('The guest was reset.'));
        return probe();
      });
    const program = {
      output: '',
      status: undefined,
      ended: () => wait('end', () => program.status !== undefined).then(() => program),
      until: async (pattern) => {
        await wait(`print ${pattern}`, () => pattern.test(program.output) || program.status !== undefined);
        assert.match(program.output, pattern);
      },
      stop: (signal = 'SIGTERM') => {
        this.#send({ id, signal });
        return program.ended();
      },
    };
    this.#programs.push(program);
    this.#send({ id, command, env });
    return program;
  }

  /** Resolves to the output of a program that must succeed. */
  async run(...command) {
    const { status, output } = await this.start(command).ended();
    assert.equal(status, 0, `${command.join(' ')}: ${output}`);
    return output;
  }

  /** Cross-compiles C, which may use client.h, and resolves to its path in the guest. */
  async install(name, ...sources) {
    const includes = ['kmod', 'test/support/lab'];
    const program = await compileC({ name, target: 'freebsd', kind: 'program', sources, includes });
    return this.#write(name, readFileSync(program.path));
  }

  /** Starts an application on the cabled ports, and waits for its first report. `counters()` is the last. */
  async startApp(app, settings = {}, launch = {}) {
    const application = loadApplication(app);
    const description = {
      ...{ backend: 'freebsd', addon: PATHS.addon, ports: this.cabled, mtu: 1500, unit: 'lab', reportFd: 3 },
      ...{ instance: 0, instances: 1, settings: settingsFor(application, settings), ...launch },
    };
    const { code } = await bundleApplication(application.entry);
    const name = `app-${this.#programs.length}`;
    const env = { NETTAP_LAUNCH: this.#write(`${name}.json`, JSON.stringify(description)) };
    const program = this.start([PATHS.node, this.#write(`${name}.cjs`, code)], env);
    await program.until(/_rx_packets/);
    program.counters = () => JSON.parse(program.output.match(/^\{.*_rx_packets.*\}$/gm).at(-1));
    return program;
  }

  close() {
    this.#socket.destroy();
    return this.machine.close();
  }

  #write(name, content) {
    const path = `/tmp/${name}`;
    this.#send({ path, content: Buffer.from(content).toString('base64') });
    return path;
  }

  #send(request) {
    this.#socket.write(`${JSON.stringify(request)}\n`);
  }
}

/** `fields` are laid over the lab's board, and `beforePower` gets the machine while it is off. */
export async function bootLab(fields = {}, beforePower = () => {}, qemuArguments = []) {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const app = { name: join(import.meta.dirname, 'agent.ts'), settings: { port: server.address().port } };
  let [machine, socket] = [];
  server.once('connection', (connection) => {
    socket = connection.setNoDelay();
  });
  try {
    const { board, disk } = await buildImage({ ...BOARD, app, ...fields });
    machine = await Machine.create({
      board: {
        ...board,
        ports: { ...board.ports, inside: board.interfaces[0], outside: board.interfaces[1] },
      },
      disk,
      qemuArguments,
    });
    beforePower(machine);
    machine.powerOn();
    return new Lab(machine, await machine.until('the agent', () => socket, BOOT_LIMIT_MS));
  } catch (error) {
    await machine?.close();
    throw error;
  } finally {
    server.close();
  }
}
