/** A bridge that marks what it passes and fails on command. No image but a drill's holds it. */
import { execFile } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { defineApp, type Net, type Packet } from '../../../../apps/lib/index.ts';
import {
  AT,
  DRILL_TYPE,
  FRAME_SIZE,
  FUSE_MS,
  type KernelFaults,
  type KernelStep,
  ORDERS,
  type Order,
  type Secret,
} from './wire.ts';

export interface Settings extends KernelFaults {
  /** The board's, in bytes. */
  memory: number;
  secret: Secret;
}

/** In RAM, so a reboot ends the crash loop. */
const CRASH_LOOP_MARK = '/tmp/crash-loop';
/** In a crash loop, long enough to go inline each time. */
const LOOP_FUSE_MS = 500;
const MAX_LIFE = 2 ** 30;
const BITES = 128;
const BITE_INTERVAL_MS = 20;

function crash(): never {
  throw new Error('the drill ordered this crash');
}

async function perform(steps: KernelStep[]): Promise<void> {
  for (const step of steps) {
    if ('file' in step) writeFileSync(step.file, step.text);
    else await promisify(execFile)(step.program, step.args);
  }
}

function actions(net: Net, { panic, freeze, memory }: Settings): Record<Order, () => void> {
  const hoard: Buffer[] = [];
  return {
    throw: crash,
    spin(): void {
      for (;;);
    },
    // In bites and outside the heap, so that it is the machine's memory that runs out, with the loop turning.
    devour: () => net.every(BITE_INTERVAL_MS, () => hoard.push(Buffer.alloc(Math.floor(memory / BITES), 1))),
    'kill-supervisor': () => process.kill(process.ppid, 'SIGKILL'),
    'stop-supervisor': () => process.kill(process.ppid, 'SIGSTOP'),
    panic: () => perform(panic),
    freeze: () => perform(freeze),
    'keep-throwing'(): void {
      writeFileSync(CRASH_LOOP_MARK, '');
      crash();
    },
    'kill-self': () => process.kill(process.pid, 'SIGKILL'),
    abort: () => process.abort(),
    reboot: () => process.kill(1, 'SIGINT'),
  };
}

export default defineApp<Settings>((net, settings) => {
  const inside = net.port('inside');
  const outside = net.port('outside');
  const obey = actions(net, settings);
  const life = 1 + Math.floor(Math.random() * MAX_LIFE);
  const knowsSecret = (packet: Packet): boolean =>
    settings.secret.every((word, index) => packet.u32(AT.secret + 4 * index) === word);
  let ordered = false;
  if (existsSync(CRASH_LOOP_MARK)) net.after(LOOP_FUSE_MS, crash);

  return {
    receive(packet, from): void {
      if (packet.length >= FRAME_SIZE && packet.u16(AT.type) === DRILL_TYPE) {
        packet.setU8(AT.passes, packet.u8(AT.passes) + 1);
        packet.setU32(AT.life, life);
        const order = ORDERS[packet.u8(AT.order) - 1];
        if (order && !ordered && packet.u32(AT.addressee) === life && knowsSecret(packet)) {
          ordered = true;
          net.after(FUSE_MS, obey[order]);
        }
      }
      (from === inside ? outside : inside).send(packet);
    },
  };
});
