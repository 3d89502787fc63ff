import { type Hardware, SERIAL_PORTS } from '../base.ts';

const DEFAULTS = {
  init_path: '/sbin/init',
  // A panic must end in a reset at once, or no slot could fall back.
  'debug.debugger_on_panic': '0',
  'kern.panic_reboot_wait_time': '0',
  // Keeps IPMI's watchdog running through a reboot. kmod/watchdog.c sees to the others.
  'hw.ipmi.wd_shutdown_countdown': '-1',
  // SD cards and USB adapters take their time to appear.
  'vfs.mountroot.timeout': '20',
  // Only on USB 3 does umass(4) take longer requests. xhci(4) splits those into descriptors of this size and
  // awaits an event for each, and QEMU's controller sends one for them all, so the read never ends.
  'kern.maxphys': '65536',
  // Node is a Linux program that carries no brand.
  'kern.elf64.fallback_brand': '3',
  // Node probes for io_uring and does without. That is not worth a console line at each start.
  'compat.linux.debug': '0',
  // The appliance writes the partition table of the disk that it runs from.
  'kern.geom.debugflags': '16',
  // One name for each partition: its label.
  'kern.geom.label.disk_ident.enable': '0',
  'kern.geom.label.gptid.enable': '0',
  'kern.geom.label.ufsid.enable': '0',
};

/** The text of loader.conf. `deviceHints` is the release's /boot/device.hints. Later lines win. */
export function loaderConf({ console, tunables }: Hardware, deviceHints: string): string {
  const port = SERIAL_PORTS[console.port];
  const hints = [...deviceHints.matchAll(/^([\w.]+)="(.*)"/gm)].map(([, name, value]) => [name, value]);
  const serial = {
    comconsole_port: String(port),
    comconsole_speed: String(console.speed),
    console: 'comconsole',
    'hw.uart.console': `io:${port},br:${console.speed}`,
    boot_serial: 'YES',
  };
  const settings = [...hints, ...Object.entries({ ...serial, ...DEFAULTS, ...tunables })];
  return settings.map(([name, value]) => `${name}="${value}"\n`).join('');
}
