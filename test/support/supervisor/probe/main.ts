/** A bridge that also runs errands inside the appliance. Each is JSON in a frame, and so is its answer. */
import { execFile } from 'node:child_process';
import { appendFileSync, rmSync, writeFileSync } from 'node:fs';
import { defineApp } from '../../../../apps/lib/index.ts';
import { ERRAND_TYPE, HEADER_SIZE } from './wire.ts';

const MAX_OUTPUT = 1000;

const ERRANDS = {
  run: (_, program, ...args) =>
    new Promise((resolve) => {
      execFile(program, args, (error, stdout, stderr) =>
        resolve({ status: error?.code ?? 0, output: `${stdout}${stderr}`.slice(-MAX_OUTPUT) }),
      );
    }),
  write: (net, name, text) => writeFileSync(`${net.dataDirectory}/${name}`, text),
  remove: (net, name) => rmSync(`${net.dataDirectory}/${name}`),
  async fill(net, name) {
    for (let size = 64 * 1024; size >= 1024; ) {
      try {
        appendFileSync(`${net.dataDirectory}/${name}`, Buffer.alloc(size, 1));
      } catch (error) {
        if (error.code !== 'ENOSPC') throw error;
        size /= 8;
      }
      await new Promise((resolve) => net.after(0, resolve));
    }
  },
  dataDirectory: (net) => net.dataDirectory ?? null,
  exit: (net) => void net.after(100, () => process.exit(1)),
  reboot: (net) => void net.after(100, () => process.kill(1, 'SIGINT')),
};

export default defineApp((net) => {
  const inside = net.port('inside');
  const outside = net.port('outside');

  async function serve([name, ...args]) {
    const answer = Buffer.from(JSON.stringify({ result: await ERRANDS[name](net, ...args) }).padEnd(60));
    const packet = net.alloc(HEADER_SIZE + answer.length);
    packet.frame().fill(2).set(answer, HEADER_SIZE);
    packet.setU16(HEADER_SIZE - 2, ERRAND_TYPE);
    inside.send(packet);
  }

  return {
    receive(packet, from) {
      if (packet.u16(HEADER_SIZE - 2) !== ERRAND_TYPE) {
        (from === inside ? outside : inside).send(packet);
        return;
      }
      serve(JSON.parse(packet.frame().toString('utf8', HEADER_SIZE)));
      net.free(packet);
    },
  };
});
