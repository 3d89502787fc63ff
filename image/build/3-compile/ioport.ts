/** The I/O-port relay's presets, and its register writes as overlay/init/bypass/ioport.c reads them. */
import type { Bypass, PortBits, Registers } from '../../../boards/board.ts';

export interface Preset {
  /** The times in milliseconds that its timer can count, shortest first. */
  times: number[];
  /** Milliseconds of busy waiting before each write. */
  transfer?: number;
  registers(bypass: Bypass, timer: number): Registers;
}

/** A bit for each pair of ports, from pair 1. */
export function pairMask({ pairs = [1] }: Bypass): number {
  return pairs.reduce((mask, pair) => mask | (1 << (pair - 1)), 0);
}

/** Nexcom NSA 5130 user manual, pages 104 and 105. */
const NEXCOM = { timer: 0xf2, mode: 0xf3, powerOff: 0xf7 };
const NEXCOM_TIME = 0x07;
const NEXCOM_EXPIRED = 0x80;
const NEXCOM_MODE = { mask: 0xc0, bypass: 0x40, normal: 0x80, timer: 0xc0 };

const nexcom: Preset = {
  times: [1, 2, 4, 8, 16, 32, 64].map((seconds) => seconds * 1000),
  registers(bypass, timer) {
    const base = Number(bypass.base);
    const mask = pairMask(bypass);
    const mode = (value: number): PortBits => ({ port: base + NEXCOM.mode, mask: NEXCOM_MODE.mask, value });
    const powerOff = (value: number): PortBits => ({ port: base + NEXCOM.powerOff, mask, value });
    const pat = {
      port: base + NEXCOM.timer,
      mask: NEXCOM_TIME | NEXCOM_EXPIRED,
      value: Math.log2(timer / 1000),
    };
    return {
      setup: [powerOff(mask)],
      block: [mode(NEXCOM_MODE.normal), powerOff(0)],
      bypass: [mode(NEXCOM_MODE.bypass)],
      inline: [pat, mode(NEXCOM_MODE.timer)],
      pat: [pat],
      expired: { port: pat.port, mask: NEXCOM_EXPIRED, value: NEXCOM_EXPIRED },
    };
  },
};

/** The relay that image/lab/run/relay.ts models: one write-only port that takes a command in each byte. */
export const QEMU_RELAY = {
  port: 0x2e0,
  idle: 0x00,
  /** What power loss and the timer do. The relay remembers this without power. */
  failOpen: 0x01,
  failClosed: 0x02,
  /** Joins the ports and stops the timer. */
  bypass: 0x03,
  /** Clears the latch and connects the appliance. */
  inline: 0x04,
  /** Plus a number of ticks: starts the timer afresh. */
  pat: 0x80,
  tick: 250,
  maxTicks: 0x7f,
};

const qemu: Preset = {
  times: Array.from({ length: QEMU_RELAY.maxTicks - 3 }, (_, index) => (index + 4) * QEMU_RELAY.tick),
  registers(_, timer) {
    const { port, failOpen, failClosed, bypass, inline, pat, tick } = QEMU_RELAY;
    const send = (...commands: number[]): PortBits[] => commands.map((value) => ({ port, value }));
    // The latch cannot be read, so each pat, which only a healthy application causes, also clears it.
    const healthy = send(pat + timer / tick, inline);
    return {
      setup: send(failOpen),
      block: send(failClosed, inline),
      bypass: send(bypass),
      inline: healthy,
      pat: healthy,
    };
  },
};

/** One transfer to an Intel bypass card: ixgbe_bypass_rw_generic() in FreeBSD's sys/dev/ixgbe/ixgbe_common.c. */
const INTEL_TRANSFER_MS = 132;

/** The same relay, with as many transfers before and after each command as an Intel card needs. */
const qemuSlow: Preset = {
  times: qemu.times,
  transfer: INTEL_TRANSFER_MS,
  registers(bypass, timer) {
    const quick = qemu.registers(bypass, timer);
    const idle = (count: number): PortBits[] =>
      Array(count).fill({ port: QEMU_RELAY.port, value: QEMU_RELAY.idle });
    return {
      ...quick,
      bypass: [...idle(2), ...quick.bypass, ...idle(8)],
      inline: [...idle(7), ...quick.inline, ...idle(4)],
      pat: [...idle(1), ...quick.inline],
    };
  },
};

export const PRESETS: Record<NonNullable<Bypass['preset']>, Preset> = { nexcom, qemu, 'qemu-slow': qemuSlow };

export function encodeRegisters(registers: Registers): Record<string, string> {
  const item = ({ port, mask = 0xff, value }: PortBits): string =>
    [port, mask, value].map((number) => Number(number).toString(16)).join(':');
  return Object.fromEntries(
    Object.entries(registers).map(([action, bits]) => [action, [bits].flat().map(item).join(' ')]),
  );
}
