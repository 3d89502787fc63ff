import { PacketBuffer, packetMemory } from '../../apps/lib/runtime/packet.ts';

export const GUARD = 0xee;

/** A packet that holds `frame`, in a buffer between two others that are full of `GUARD`. */
export function packetOf(frame, { headroom = 65, size = frame.length + 200 } = {}) {
  const memory = packetMemory(new ArrayBuffer(3 * size));
  memory.bytes.fill(GUARD).set(frame, size + headroom);
  return new PacketBuffer(memory, 1, size, size).hold(size + headroom, frame.length);
}
