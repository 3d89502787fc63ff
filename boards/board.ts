/**
 * A board after `extends`, defaults and units are resolved: sizes are in bytes and times in
 * milliseconds. schema.json describes the file that people write.
 */
export interface Board {
  name: string;
  description: string;
  /** What the board file has been tried on. */
  tested: 'hardware' | 'emulator' | 'never';
  os: 'freebsd' | 'linux';
  /** The Debian release. Unset, the lock file or the default decides. */
  debian?: number;
  firmware: 'bios' | 'uefi';
  memory: number;
  cores: number;
  /** `size` is the card's nominal size. */
  flash: { size: number; slot?: number };
  console: { port: 'com1' | 'com2' | 'com3' | 'com4'; speed: number };
  /** Every network interface that the hardware has, in bus order. */
  interfaces: string[];
  /** Interface names by role. A bridge has "inside" and "outside"; "management" is never tapped. */
  ports: Record<string, string>;
  mtu: number;
  links: { propagate: boolean; pause: boolean };
  mode: 'bridge' | 'router' | 'host';
  management?: Management;
  app: { name: string; settings: Record<string, unknown>; instances: number };
  watchdog: Watchdog;
  bypass: Bypass;
  update: Update;
  /** Kernel modules to load, by the operating system's names. */
  drivers: string[];
  /** Loader tunables on FreeBSD, kernel parameters on Linux. */
  tunables: Record<string, string>;
  /** Absolute paths of folders that are laid over the root, in order. */
  overlays: string[];
  /** Programs to add from the base system, such as "/sbin/ifconfig". */
  programs: string[];
  /** How QEMU stands in for the board. */
  qemu?: { nic: 'virtio-net-pci' | 'e1000' };
}

export interface Management {
  /** With a prefix length, such as "192.0.2.10/24". It may be left to the per-unit settings. */
  address?: string;
  gateway?: string;
  dns?: string[];
  /** In place of `address` and `gateway`, unless the unit has an address of its own. */
  dhcp?: boolean;
  /** Each is a name or an address, perhaps with a port. */
  ntp?: string[];
  syslog?: Syslog;
  port: number;
}

export interface Syslog {
  server: string;
  /** Of the server's certificate. With it the transport is TLS, and without it UDP. */
  fingerprint?: string;
}

export interface Watchdog {
  /** The kernel module of the hardware watchdog, or "none". */
  driver: string;
  timeout: number;
  /** The longer allowance from power-on until the application runs. */
  bootTimeout: number;
  /** How long the packet loop may be silent before it counts as hung. */
  heartbeat: number;
}

export interface Bypass {
  driver: 'none' | 'ixgbe' | 'lanner' | 'ioport' | 'gpio' | 'serial';
  /** "block" fails closed. */
  onFailure: 'bypass' | 'block';
  /** The device file of a lanner, gpio or serial relay. */
  device?: string;
  /** Which of the board's pairs of ports are ours, from 1. */
  pairs?: number[];
  pin?: number;
  line?: 'dtr' | 'rts';
  /** A low level energises the relay. */
  activeLow?: boolean;
  preset?: 'nexcom' | 'qemu' | 'qemu-slow';
  /** The I/O port from which a preset's registers count. */
  base?: number | string;
  registers?: Registers;
  /** The time that `registers.pat` gives the relay's timer. */
  timer?: number;
}

/** Some bits of an I/O port. Each number may be hexadecimal text, such as "0x2e0". */
export interface PortBits {
  port: number | string;
  mask?: number | string;
  value: number | string;
}

/** The writes that make up each action of an ioport relay. */
export interface Registers {
  setup?: PortBits[];
  block?: PortBits[];
  bypass: PortBits[];
  inline: PortBits[];
  pat?: PortBits[];
  /** What reads back once the timer has run out. */
  expired?: PortBits;
}

export interface Update {
  /** Trusted Ed25519 public keys, as text. Paths in the board file have been read. */
  keys: string[];
  /** How long a new slot must stay healthy before it is kept. */
  trial: number;
  /** URL of a published channel to poll. */
  channel?: string;
  poll: number;
  /** When an update from the channel may reboot the appliance. */
  window?: MaintenanceWindow;
}

export interface MaintenanceWindow {
  /** Times of day, such as "02:00". */
  from: string;
  to: string;
  /** The days on which it opens, such as "sun". */
  days?: string[];
  timeZone?: string;
}
