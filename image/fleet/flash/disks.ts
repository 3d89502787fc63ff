/** The host's disks, as util-linux's lsblk sees them. */
import { readdirSync, readFileSync } from 'node:fs';
import { execa } from 'execa';

export interface BlockDevice {
  path: string;
  /** "disk", "loop", "part", "lvm" and so on. */
  type: string;
  size: number;
  vendor: string | null;
  model: string | null;
  /** How it is attached, such as "usb". */
  tran: string | null;
  rm: boolean;
  hotplug: boolean;
  ro: boolean;
  'log-sec': number;
  /** Swap space shows as "[SWAP]". */
  mountpoints: (string | null)[];
  children?: BlockDevice[];
}

const COLUMNS = 'PATH,TYPE,SIZE,VENDOR,MODEL,TRAN,RM,HOTPLUG,RO,LOG-SEC,MOUNTPOINTS';
const SYSTEM_MOUNT = /^(\/|\/(boot|efi|usr|var|home)(\/.*)?|\[SWAP\])$/;

/** All of them, or those named, each with its partitions and what is built on those. */
export async function blockDevices(...paths: string[]): Promise<BlockDevice[]> {
  const { stdout } = await execa('lsblk', [
    '--json',
    '--bytes',
    '--tree',
    '--output',
    COLUMNS,
    '--',
    ...paths,
  ]);
  return JSON.parse(stdout).blockdevices;
}

/** The loop devices that stand on a file. */
export function loopDevicesOf(realPath: string): string[] {
  const backingFile = (name: string): string => {
    try {
      return readFileSync(`/sys/block/${name}/loop/backing_file`, 'utf8').trimEnd();
    } catch {
      return '';
    }
  };
  return readdirSync('/sys/block')
    .filter((name) => backingFile(name) === realPath)
    .map((name) => `/dev/${name}`);
}

export function modelOf({ vendor, model, type }: BlockDevice): string {
  const words = `${vendor ?? ''} ${model ?? ''}`.trim().replace(/\s+/g, ' ');
  return words || (type === 'loop' ? 'loop device' : 'unknown model');
}

export function isRemovable({ rm, hotplug, tran, path }: BlockDevice): boolean {
  return rm || hotplug || tran === 'usb' || /^\/dev\/mmcblk\d+$/.test(path);
}

const family = (device: BlockDevice): BlockDevice[] => [device, ...(device.children ?? []).flatMap(family)];

export interface Use {
  /** The running system needs it. */
  system: boolean;
  /** Such as "/dev/sdb1 is mounted on /mnt". */
  text: string;
}

export function usesOf(disk: BlockDevice): Use[] {
  return family(disk).flatMap((device): Use[] => {
    const places = device.mountpoints.filter((place) => place !== null);
    if (places.length === 0 && device !== disk && device.type !== 'part')
      return [{ system: false, text: `${device.path} (${device.type}) stands on it` }];
    return places.map((place) => ({
      system: SYSTEM_MOUNT.test(place),
      text: place === '[SWAP]' ? `${device.path} is swap space` : `${device.path} is mounted on ${place}`,
    }));
  });
}

/** Those that may be cards: removable, with a medium in, and not the running system's. */
export function removableDisks(devices: BlockDevice[]): BlockDevice[] {
  return devices.filter(
    (disk) =>
      disk.type === 'disk' &&
      disk.size > 0 &&
      isRemovable(disk) &&
      !usesOf(disk).some(({ system }) => system),
  );
}
