/** Boots from each kind of disk controller, formats the data partition, and bridges. */
import assert from 'node:assert/strict';
import { truncateSync } from 'node:fs';
import bridge from '../../../image/lab/run/checks/bridge.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { buildImage } from '../../support/boards.ts';

/** QEMU's SD cards come in powers of two. */
const SD_CARD = 128 * 1024 * 1024;
const LINUX_DISK_DRIVERS = [
  'ahci',
  'ata_piix',
  'ehci_pci',
  'xhci_pci',
  'usb_storage',
  'sdhci_pci',
  'mmc_block',
  'nvme',
];
const DRIVERS = {
  'qemu-linux': ['lpc_ich', ...LINUX_DISK_DRIVERS, 'sd_mod', 'virtio_pci', 'virtio_blk', 'virtio_net'],
  'qemu-freebsd': [],
};

export async function bootFrom(name, bus) {
  const watchdog = { driver: 'auto', heartbeat: '10s' };
  const { board, disk } = await buildImage({ extends: name, drivers: DRIVERS[name], watchdog });
  if (bus === 'sd') truncateSync(disk, SD_CARD);
  await using machine = await Machine.start({ board, disk, inPlace: true, card: { bus } });
  await machine.untilInline();
  const { watchdog: kind, problems } = await machine.untilStatus(({ data }) => data.state !== 'checking');
  assert.deepEqual({ kind, problems }, { kind: 'hardware', problems: {} });
  return await bridge.run(machine, {});
}
