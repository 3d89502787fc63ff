// Runs the update agent for one poll of a channel, on a disk image. Prints what that added to its peak memory.
import { readFileSync } from 'node:fs';
import { within } from '../../../overlay/formats/block-io.ts';
import { tableOf } from '../../../overlay/formats/boot-state/boot-state.ts';
import { partitionOf } from '../../../overlay/formats/partitions.ts';
import { readAppPart } from '../../../overlay/formats/slot.ts';
import { openUncached } from '../../../overlay/formats/uncached-io.ts';
import { startUpdates } from '../../../overlay/update/plugin.ts';

const [path] = process.argv.slice(2);
await using disk = await openUncached(path, 'r+');
const card = { ...disk, size: (await disk.handle.stat()).size };
const table = await tableOf(card);
const [slot, config] = [partitionOf(table, 'a'), partitionOf(table, 'config')];
const { appliance } = await readAppPart(within(card, slot.start), slot.size);
const ignored = Object.fromEntries(
  ['route', 'statusField', 'event', 'reboot'].map((name) => [name, () => {}]),
);
const services = {
  ...ignored,
  slot: 'a',
  id: 'bench',
  workingPorts: () => [],
  appliance,
  store: within(card, config.start),
};
const { pull, settled } = startUpdates(services, async () => card);
await settled;
const before = process.memoryUsage.rss();
await pull.poll();
if (!pull.finding.endsWith('is installed')) throw new Error(pull.finding);
// getrusage would count the parent's memory from before the exec.
console.log(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1] * 1024 - before);
