/** QEMU's command line for a board. */

import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { formatIpv4, hostOf, parseCidr, parseIpv4 } from '../../../apps/lib/addresses.ts';
import type { Board, Management } from '../../../boards/board.ts';
import { MIB } from '../../build/1-board/card-sizes.ts';
import { BadInput, Failure } from '../../core/errors.ts';
import type { Accelerator } from './accelerator.ts';

export const QEMU = 'qemu-system-x86_64';

/** QEMU inherits one socket for QMP, then one for each cable. */
export const QMP_DESCRIPTOR = 3;
export const FIRST_CABLE_DESCRIPTOR = 4;

const FIRST_PCI_SLOT = 2;

/** OVMF's code and variables, where Debian, Ubuntu, Fedora and Arch put them. */
const OVMF = [
  ['/usr/share/OVMF/OVMF_CODE_4M.fd', '/usr/share/OVMF/OVMF_VARS_4M.fd'],
  ['/usr/share/OVMF/OVMF_CODE.fd', '/usr/share/OVMF/OVMF_VARS.fd'],
  ['/usr/share/edk2/x64/OVMF_CODE.4m.fd', '/usr/share/edk2/x64/OVMF_VARS.4m.fd'],
];

/** Linux leaves word of a panic for the next boot in ACPI's store for error records. FreeBSD needs none. */
const PANIC_STORES: Record<Board['os'], string[]> = {
  freebsd: [],
  linux: ['-object', 'memory-backend-ram,id=records,size=64K', '-device', 'acpi-erst,memdev=records,addr=1'],
};

/** The devices that attach the card to each kind of controller. The last one is the disk. */
export const DISK_BUSES = {
  sata: ['ide-hd,bus=ide.0'],
  ide: ['piix4-ide,id=pata,addr=1c', 'ide-hd,bus=pata.0'],
  usb2: ['usb-ehci,addr=1c', 'usb-storage'],
  usb3: ['qemu-xhci,addr=1c', 'usb-storage'],
  // The card's size must be a power of two.
  sd: ['sdhci-pci,addr=1c', 'sd-card'],
  nvme: ['nvme,serial=card,addr=1c'],
  virtio: ['virtio-blk-pci,addr=1c'],
};

export interface CardOptions {
  /** The default is SATA. */
  bus?: keyof typeof DISK_BUSES;
  /** A file that gets each write and flush, in the format of Linux's dm-log-writes. */
  writeLog?: string;
}

export interface Plan {
  board: Board;
  disk: string;
  card?: CardOptions;
  /** The roles of the ports that have cables, in the order of their descriptors. */
  cables: string[];
  /** The appliance's management settings, and the port on loopback that leads there. */
  forward?: { to: Management & { address: string }; port: number };
}

/** Throws unless this host and QEMU can stand in for the board. */
export function checkRunnable(board: Board): void {
  if (!board.qemu) {
    throw new BadInput(
      `QEMU cannot stand in for the board ${board.name}: it lacks its ports, watchdog and relay.`,
      `Run its application on a QEMU board: nettap run qemu-${board.os} --app ${board.app.name}`,
    );
  }
  const folders = (process.env.PATH ?? '').split(delimiter);
  if (!folders.some((folder) => existsSync(join(folder, QEMU))))
    throw new Failure(`${QEMU} is not installed.`, 'Install it: apt-get install qemu-system-x86');
  firmwareArguments(board);
}

export function macOf(board: Board, name: string): string {
  return `52:54:00:6e:74:${(board.interfaces.indexOf(name) + 1).toString(16).padStart(2, '0')}`;
}

/** A comma would end the value of a QEMU option. */
const quoted = (value: string): string => value.replaceAll(',', ',,');

function firmwareArguments({ firmware }: Board): string[] {
  if (firmware === 'bios') return [];
  const files = OVMF.find((pair) => pair.every((file) => existsSync(file)));
  if (!files)
    throw new Failure('The UEFI firmware for QEMU is not installed.', 'Install it: apt-get install ovmf');
  return [
    ...['-drive', `if=pflash,format=raw,readonly=on,file=${files[0]}`],
    ...['-drive', `if=pflash,format=raw,snapshot=on,file=${files[1]}`],
  ];
}

/** QEMU's user networking, in the appliance's own subnet. Its gateway is the host's loopback. */
function userNetwork({ to, port }: NonNullable<Plan['forward']>): string {
  const [address, prefix] = [hostOf(to.address), parseCidr(to.address).length];
  const network = parseIpv4(address) - (parseIpv4(address) % 2 ** (32 - prefix));
  const spare = [2, 3, 4, 5]
    .map((host) => formatIpv4(network + host))
    .filter((host) => host !== address && host !== to.gateway);
  const [host, dns] = to.gateway ? [to.gateway, ...spare] : spare;
  const subnet = `net=${formatIpv4(network)}/${prefix},host=${host},dns=${dns},dhcpstart=${address}`;
  return `user,ipv6=off,${subnet},hostfwd=tcp:127.0.0.1:${port}-${address}:${to.port}`;
}

function portArguments({ board, cables, forward }: Plan): string[] {
  return board.interfaces.flatMap((name, index) => {
    const cable = cables.findIndex((role) => board.ports[role] === name);
    let backend = `hubport,hubid=${index}`;
    if (cable >= 0) backend = `socket,fd=${FIRST_CABLE_DESCRIPTOR + cable}`;
    else if (forward && name === board.ports.management) backend = userNetwork(forward);
    const slot = (FIRST_PCI_SLOT + index).toString(16);
    // Without a ROM, the firmware spends no time on network boot.
    const device = `${board.qemu?.nic},id=${name},netdev=${name},mac=${macOf(board, name)},addr=${slot},romfile=`;
    return ['-netdev', `${backend},id=${name}`, '-device', device];
  });
}

function cardArguments({ disk, card: { bus = 'sata', writeLog } = {} }: Plan): string[] {
  // A killed QEMU loses nothing that is in the host's cache, so the host's flushes would only cost time.
  const file = (node: string, path: string): string =>
    `${node}.driver=file,${node}.cache.no-flush=on,${node}.filename=${quoted(path)}`;
  const format = writeLog ? `blklogwrites,log-super-update-interval=1,${file('log', writeLog)}` : 'raw';
  // The firmware finds an SD card by itself, and QEMU has no boot index for one.
  const diskDevice = `${DISK_BUSES[bus].at(-1)},drive=card${bus === 'sd' ? '' : ',bootindex=0'}`;
  return [
    ...['-drive', `if=none,id=card,driver=${format},${file('file', disk)}`],
    ...DISK_BUSES[bus].with(-1, diskDevice).flatMap((device) => ['-device', device]),
  ];
}

export function qemuArguments(plan: Plan, accelerator: Accelerator): string[] {
  const { board } = plan;
  const serialIndex = Number(board.console.port.slice('com'.length)) - 1;
  return [
    ...['-nodefaults', '-no-user-config', '-display', 'none', '-machine', 'q35', '-accel', accelerator],
    ...(accelerator === 'kvm' ? ['-cpu', 'host'] : []),
    ...['-m', `${Math.ceil(board.memory / MIB)}M`, '-smp', String(board.cores)],
    // Otherwise the chipset's watchdog expires without a reset.
    ...['-global', 'ICH9-LPC.noreboot=false'],
    ...firmwareArguments(board),
    ...PANIC_STORES[board.os],
    ...cardArguments(plan),
    ...[
      '-chardev',
      'stdio,id=console,signal=off',
      '-device',
      `isa-serial,chardev=console,index=${serialIndex}`,
    ],
    ...['-chardev', `socket,id=qmp,fd=${QMP_DESCRIPTOR}`, '-mon', 'chardev=qmp,mode=control'],
    ...portArguments(plan),
  ];
}
