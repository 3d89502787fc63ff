import assert from 'node:assert/strict';
import { open, writeFile } from 'node:fs/promises';
import { parseIp, parseMac } from '../../../apps/lib/addresses.ts';
import { macOf } from '../../../image/lab/run/qemu.ts';
import { ethernet, icmp, tcp, words } from '../frames.ts';
import { ERRAND_TYPE, HEADER_SIZE } from './probe/wire.ts';

const ERRAND_LIMIT_MS = 120_000;
const KNOCKER = { fromMac: '02:00:00:00:00:77', from: '10.0.2.77' };
const KNOCK_INTERVAL_MS = 100;
const SYN = 0x02;

/** Has the probe application do one of its errands, and returns the result. */
export async function errand({ cables: { inside } }, ...request) {
  const answer = inside.next((frame) => frame.readUInt16BE(HEADER_SIZE - 2) === ERRAND_TYPE, ERRAND_LIMIT_MS);
  inside.send(ethernet({ type: ERRAND_TYPE, payload: JSON.stringify(request).padEnd(60) }));
  const frame = await answer;
  assert.ok(frame, `no answer to ${request}`);
  return JSON.parse(frame.toString('utf8', HEADER_SIZE)).result;
}

/**
 * Asks for the management address on the inside cable, by ARP, ping and TCP, until `stop`. That returns
 * how many of the questions were bridged, and all else that came out of the tapped ports.
 */
export function knock({ board, cables: { inside, outside } }) {
  const [to] = board.management.address.split('/');
  const whoHas = [words(1, 0x0800, 0x0604, 1), parseMac(KNOCKER.fromMac), parseIp(KNOCKER.from)];
  const payload = Buffer.concat([...whoHas, Buffer.alloc(6), parseIp(to)], 46);
  const frames = [ethernet({ ...KNOCKER, toMac: 'ff:ff:ff:ff:ff:ff', type: 0x0806, payload })];
  for (const toMac of [inside.mac, macOf(board, board.ports.management)]) {
    const fields = { ...KNOCKER, toMac, to };
    frames.push(icmp(fields), tcp({ ...fields, toPort: board.management.port, flags: SYN }));
  }
  const seen = { bridged: 0, others: [] };
  const listen = (frame) => {
    if (frames.some((sent) => sent.equals(frame.subarray(0, sent.length)))) seen.bridged++;
    else if (frame.readUInt16BE(HEADER_SIZE - 2) !== ERRAND_TYPE) seen.others.push(frame.toString('hex'));
  };
  for (const cable of [inside, outside]) cable.on('frame', listen);
  const timer = setInterval(() => frames.map((frame) => inside.send(frame)), KNOCK_INTERVAL_MS).unref();
  return function stop() {
    clearInterval(timer);
    for (const cable of [inside, outside]) cable.off('frame', listen);
    return seen;
  };
}

/** Overwrites part of a disk image with rubbish. */
export async function scribble(disk, offset, length) {
  await using file = await open(disk, 'r+');
  await file.write(Buffer.alloc(length, 0x5a), 0, length, offset);
}

export async function copyOut(disk, { start, size }, path) {
  await using file = await open(disk);
  await writeFile(path, (await file.read(Buffer.alloc(size), 0, size, start)).buffer);
}
