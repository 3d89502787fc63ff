/**
 * Models of each relay's registers. `joined` is what the neighbours see, `seconds` the running
 * timer, `pats` how often it was started; `expire` and `powerOff` are what the hardware does alone.
 */
import assert from 'node:assert/strict';

/** One transfer to the card, in milliseconds. */
export const TRANSFER = 132;

/**
 * `cost` turns a number of transfers, as sys/dev/ixgbe/if_bypass.c makes them, into the call's delay.
 * `verifies` is how many reads pass before a write shows. With a `transfer` time, the timer runs by itself.
 */
export function intelCard({ cost = () => ({}), verifies = 1, transfer = 0 } = {}) {
  const [NORMAL, BYPASS] = [1, 2];
  const card = {
    state: BYPASS,
    timeout: 0,
    main_on: NORMAL,
    main_off: NORMAL,
    aux_on: NORMAL,
    aux_off: NORMAL,
    wd_set: 0,
  };
  const leaf = (name) => /^dev\.ix\.2\.bypass\.(\w+)$/.exec(name)?.[1];
  let timer: NodeJS.Timeout | undefined;
  const restartTimer = (transfers) => {
    clearTimeout(timer);
    if (transfer > 0) timer = setTimeout(model.expire, transfers * transfer + card.wd_set * 1000).unref();
  };
  const model = {
    pats: 0,
    eepromWrites: 0,
    joined: () => card.state === BYPASS,
    seconds: () => card.wd_set,
    expire() {
      if (card.wd_set > 0) card.state = card.timeout || card.state;
    },
    powerOff() {
      assert.equal(new Set([card.main_on, card.main_off, card.aux_on, card.aux_off]).size, 1);
      card.state = card.main_off;
    },
    sysctlRead: (name) => ({ result: card[leaf(name)] ?? -1, ...cost(1) }),
    sysctlWrite(name, value) {
      if (leaf(name) === 'wd_reset') {
        model.pats++;
        restartTimer(1);
        return cost(1 + verifies);
      }
      const allowed = leaf(name) === 'wd_set' ? [0, 1, 2, 3, 4, 8, 16, 32] : [1, 2, 3];
      if (!(leaf(name) in card && allowed.includes(value))) return -1;
      card[leaf(name)] = value;
      if (leaf(name) === 'wd_set') restartTimer(3);
      // A change of state is followed by a second setting, which hands the relay back to the firmware.
      const settings = leaf(name) === 'state' ? 2 : 1;
      model.eepromWrites += settings;
      return cost(1 + settings * (2 + verifies));
    },
  };
  return model;
}

/** Pair 2 is in the cable. */
export function lannerController() {
  const registers = new Map([
    [0x12, 0x0f],
    [0x21, 0],
    [0x22, 0],
  ]);
  let seconds = 0;
  const model = {
    pats: 0,
    joined: () => (registers.get(0x12) & 2) !== 0,
    seconds: () => seconds,
    expire() {
      if (seconds > 0) registers.set(0x12, registers.get(0x12) | registers.get(0x21));
    },
    smbusOpen: (device, address) => (device === '/dev/smb0' && address === 0x37 ? 0 : -1),
    smbusRead: (command) => (command === 0x20 ? 0xa0 : -1),
    smbusWrite(command, value) {
      if (command === 0x24) {
        seconds = registers.get(0x22);
        model.pats++;
      } else if (registers.has(command) && value <= 0xff) registers.set(command, value);
      else return -1;
      return 0;
    },
  };
  return model;
}

/** At base 0xe00. Bits that are not the driver's must come back as they were. */
export function nexcomRegisters() {
  const [TIMER, MODE, POWER_OFF] = [0xef2, 0xef3, 0xef7];
  const registers = new Map([
    [TIMER, 0],
    [MODE, 0x45],
    [POWER_OFF, 0x0c],
  ]);
  const mode = () => registers.get(MODE) >> 6;
  let powered = true;
  const model = {
    pats: 0,
    joined() {
      assert.equal(registers.get(MODE) & 0x3f, 0x05);
      assert.equal(registers.get(POWER_OFF) & 0xfe, 0x0c);
      if (!powered) return (registers.get(POWER_OFF) & 1) === 1;
      return mode() === 0b01 || (mode() === 0b11 && registers.get(TIMER) >= 0x80);
    },
    seconds: () => (mode() === 0b11 ? 2 ** (registers.get(TIMER) & 7) : 0),
    expire: () => registers.set(TIMER, registers.get(TIMER) | 0x80),
    powerOff() {
      powered = false;
    },
    portRead: (port) => registers.get(port) ?? -1,
    portWrite(port, value) {
      if (!registers.has(port)) return -1;
      registers.set(port, port === TIMER ? value & 0x7f : value);
      if (port === TIMER) model.pats++;
      return 0;
    },
  };
  return model;
}

/** A coil on bit 4 of port 0x378, whose other bits belong to someone else. */
export function latchedPort() {
  let latch = 0x81;
  return {
    joined() {
      assert.equal(latch & ~0x10, 0x81);
      return (latch & 0x10) === 0;
    },
    portRead: (port) => (port === 0x378 ? latch : -1),
    portWrite(port, value) {
      latch = value;
      return port === 0x378 ? 0 : -1;
    },
  };
}

/** A coil that a low level on pin 7 energises. */
export function gpioPin() {
  let output: number | undefined;
  return {
    joined: () => output !== 0,
    gpioOpen(device, pin, level) {
      output = level;
      return device === '/dev/gpioc0' && pin === 7 ? 0 : -1;
    },
    gpioWrite(level) {
      output = level;
    },
  };
}

/** A coil on RTS. */
export function serialLine() {
  const lines = { dtr: 0, rts: 0 };
  return {
    joined() {
      assert.equal(lines.dtr, 0);
      return lines.rts === 0;
    },
    serialOpen: (device) => (device === '/dev/cuau1' ? 0 : -1),
    serialWrite(line, level) {
      lines[line] = level;
    },
  };
}

/** The board that `intelCard` is in. */
export const INTEL = {
  interfaces: ['em0', 'ix2', 'ix3'],
  ports: { management: 'em0', inside: 'ix3', outside: 'ix2' },
  bypass: { driver: 'ixgbe' },
};
