/** What crosses the appliance must be in the capture that it hands out, byte for byte and on the right port. */
import { randomBytes } from 'node:crypto';
import type { Settings } from '../../../../apps/capture/settings.ts';
import { Failure } from '../../../core/errors.ts';
import { CaptureReader } from '../../replay/reader.ts';
import { defineCheck } from '../check.ts';
import type { Machine } from '../machine.ts';
import bridge, { testFrames } from './bridge.ts';

/** So few that the smallest ring of files holds them all. */
const SAMPLES = 8;
const RESEND_MS = 1000;
const DOWNLOAD_LIMIT_MS = 120_000;

function key(role: string, frame: Buffer, wireLength: number): string {
  return `${role} ${wireLength} ${frame.toString('hex')}`;
}

async function download(port: number, token: string | undefined): Promise<Set<string>> {
  const response = await fetch(`http://127.0.0.1:${port}/stored.pcapng`, {
    headers: { authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(DOWNLOAD_LIMIT_MS),
  });
  if (!response.ok) throw new Failure(`The download of the capture failed with status ${response.status}.`);
  const reader = new CaptureReader();
  const found = new Set<string>();
  reader.append(new Uint8Array(await response.arrayBuffer()));
  while (reader.next()) {
    const { bytes, start, length, wireLength } = reader;
    found.add(key(reader.interface.name, bytes.subarray(start, start + length), wireLength));
  }
  return found;
}

/** Sends frames of its own until one instance or another has each of them on file. */
async function checkFiles(machine: Machine, { listen, token, snapLength }: Settings): Promise<number> {
  const missing = new Map<string, () => void>();
  for (const [side, cable] of Object.values(machine.cables).entries()) {
    for (const sample of testFrames(side % 2).slice(0, SAMPLES)) {
      const frame = Buffer.concat([sample, randomBytes(SAMPLES)]);
      missing.set(key(cable.role, frame.subarray(0, snapLength), frame.length), () => cable.send(frame));
    }
  }
  const count = missing.size;
  const instances = Array.from({ length: machine.board.app.instances }, (_, instance) => instance);
  const ports = await Promise.all(instances.map((instance) => machine.forward(listen.port + instance)));
  const attempt = async (): Promise<boolean> => {
    for (const send of missing.values()) send();
    await new Promise((resolve) => setTimeout(resolve, RESEND_MS));
    for (const port of ports) for (const found of await download(port, token)) missing.delete(found);
    return missing.size === 0;
  };
  await machine.until('the test frames to show in the capture', attempt, DOWNLOAD_LIMIT_MS);
  return count;
}

export default defineCheck<Settings>({
  unit: () => ({ settings: { token: randomBytes(16).toString('hex') } }),

  async run(machine, settings): Promise<string> {
    const { inside, outside } = machine.cables;
    const crossed = inside && outside && !settings.mirror ? `${await bridge.run(machine, settings)} ` : '';
    if (!machine.management) return `${crossed}With no management address, the capture was not read.`;
    if (Object.values(settings.filter).some((list) => list.length > 0)) {
      return `${crossed}The capture was not read: its filter may leave the test frames out.`;
    }
    return `${crossed}The downloaded capture holds all ${await checkFiles(machine, settings)} frames sought.`;
  },
});
