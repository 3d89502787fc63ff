/** `nettap drill` on a board that QEMU stands in for. */
import type { Board, Bypass } from '../../../boards/board.ts';
import { buildBoard } from '../../build/pipeline/build.ts';
import { withLock } from '../../build/pipeline/project.ts';
import { BadInput } from '../../core/errors.ts';
import { scratchFolder } from '../../core/scratch.ts';
import { Machine } from '../run/machine.ts';
import { checkRunnable } from '../run/qemu.ts';
import { hasModel } from '../run/relay.ts';
import { runDrills } from './drill.ts';
import { EmulatedSubject } from './emulated.ts';
import type { Fault } from './faults.ts';
import { loadDrillBoard } from './image.ts';
import { type DrillReport, reportOf } from './report.ts';

export interface DrillOptions {
  /** Replaces the board's choice. */
  onFailure?: Bypass['onFailure'];
  /** Gets each line of the appliance's console. */
  console?(line: string): void;
}

function checkDrillable(board: Board, faults: Fault[]): void {
  if (!board.qemu)
    throw new BadInput(
      `QEMU cannot stand in for the board ${board.name}: it lacks its ports, watchdog and relay.`,
      `Drill a real unit with --host, or the board qemu-${board.os}.`,
    );
  checkRunnable(board);
  if (board.bypass.driver !== 'none' && !hasModel(board.bypass))
    throw new BadInput(
      `QEMU has no model of the bypass relay of ${board.name}.`,
      'Drill a board with "bypass": { "driver": "ioport", "preset": "qemu" }, or a real unit with --host.',
    );
  if (faults.some(({ port }) => port === 'jam') && board.qemu?.nic !== 'virtio-net-pci')
    throw new BadInput("Of QEMU's adapters, only virtio-net-pci can be made to stall.");
  if (faults.some(({ port }) => port) && !board.management)
    throw new BadInput(
      `The faults of ports are read from the status, and ${board.name} has no management port.`,
    );
}

export async function drillBoard(name: string, faults: Fault[], options: DrillOptions): Promise<DrillReport> {
  const { secret, ...loaded } = await loadDrillBoard(name, options.onFailure);
  const { board } = loaded;
  checkDrillable(board, faults);
  // An image that fails on command must not outlive the drill.
  using folder = scratchFolder('drill');
  const { disk } = await withLock({}, (resolver) => buildBoard(loaded, { out: folder.path, resolver }));
  await using machine = await Machine.create({ board, disk, inPlace: true });
  if (options.console) machine.console.on('line', options.console);
  const outcomes = await runDrills(new EmulatedSubject(machine), faults, secret);
  return { ...reportOf(board, outcomes), accelerator: machine.accelerator };
}
