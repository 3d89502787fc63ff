/** The supervisor's entry point. Init starts it, and reboots the board if it ends. */
import { once } from 'node:events';
import { messageOf } from '../../apps/lib/files.ts';
import { openWholeDisk } from '../disk/device.ts';
import { prepareDisk } from '../disk/prepare.ts';
import { openBlockIo } from '../formats/block-io.ts';
import type { Slot } from '../formats/partitions.ts';
import { deviceOf } from '../formats/places.ts';
import { type Appliance, readAppPart } from '../formats/slot.ts';
import type { UnitRecord } from '../formats/store.ts';
import { EventLog } from '../services/events.ts';
import { startUpdates } from '../update/plugin.ts';
import { loadUnit, openStore } from './config.ts';
import { Init } from './init.ts';
import { prepareLauncher } from './launcher.ts';
import { configurePort, serve } from './management.ts';
import { lastReset, takeResetNote } from './reset.ts';
import { type Boot, Supervisor } from './supervisor.ts';

const PULSES_PER_TIMEOUT = 8;
/** For a unit with an address on a board with no `management` settings, as in boards/schema.json. */
const DEFAULT_PORT = 8080;

function followHardware(init: Init, log: EventLog): Boot['hardware'] {
  const hardware: Boot['hardware'] = { link: 'blocked', watchdog: 'none' };
  init.on('link', (state, reason) => {
    hardware.link = state;
    console.log(`nettap: ${log.record('link', reason ? `${state}: ${reason}` : state).message}`);
  });
  init.on('watchdog', (kind) => {
    hardware.watchdog = kind;
  });
  init.on('problem', (part, message) => {
    log.problems.set(part, message);
    log.record(part, message);
  });
  return hardware;
}

async function readSlot(slot: Slot): Promise<Appliance> {
  await using io = await openBlockIo(deviceOf(slot));
  const part = await readAppPart(io, Number(process.env.NETTAP_SLOT_SIZE));
  if (!part) throw new Error(`slot ${slot} holds no application`);
  return part.appliance;
}

async function startManagement(supervisor: Supervisor, unit: UnitRecord, log: EventLog): Promise<void> {
  const { ports, management } = supervisor.appliance.board;
  if (!ports.management || !(management || unit.management)) return;
  const settings = { port: DEFAULT_PORT, ...management, ...unit.management };
  const address = await configurePort(ports.management, settings, log);
  if (address)
    serve(supervisor.server, address, settings.port).catch((error) =>
      log.problem('management', `the management server cannot listen: ${messageOf(error)}`),
    );
}

/** Never resolves when the data partition has grown: the kernel learns its new size at the next boot. */
async function mendCard(supervisor: Supervisor, log: EventLog): Promise<void> {
  try {
    const { actions, grown } = await prepareDisk(supervisor.store);
    for (const action of actions) log.add('disk', action);
    if (!grown) return;
    supervisor.reboot('the data partition has grown');
    await new Promise(() => {});
  } catch (error) {
    log.problem('disk', `the partition table cannot be checked or repaired: ${messageOf(error)}`);
  }
}

async function main(init: Init, log: EventLog): Promise<void> {
  const hardware = followHardware(init, log);
  const [trace] = await once(init, 'trace');
  const slot = process.env.NETTAP_SLOT as Slot;
  const store = await openStore(deviceOf('config'));
  await log.attach(store);
  const reset = lastReset(await takeResetNote(store).catch(() => undefined), trace);
  const full = await readSlot(slot);
  const { code: _, ...appliance } = full;
  const { board, version } = appliance;
  log.add('boot', `${board.name} ${version} in slot ${slot}; last reset: ${reset.cause} (${reset.detail})`);

  const record = await loadUnit(store, log);
  const unit = record.name ?? board.name;
  const launcher = prepareLauncher(full, record, unit);
  const supervisor = new Supervisor({ init, log, store, slot, appliance, unit, reset, hardware, launcher });
  setInterval(() => init.pulse(), board.watchdog.timeout / PULSES_PER_TIMEOUT);

  const diskReady = mendCard(supervisor, log);
  startUpdates(supervisor, () => diskReady.then(() => openWholeDisk())).settled.catch((error) =>
    log.problem('update', `the update agent has stopped: ${messageOf(error)}`),
  );
  await supervisor.start(Promise.all([diskReady, startManagement(supervisor, record, log)]));
}

const init = Init.inherited();
const log = new EventLog(console.log);
// A slip in a report or an update is no reason to take the link down.
process.on('unhandledRejection', (error) => log.add('supervisor', `internal error: ${messageOf(error)}`));
main(init, log).catch(async (error) => {
  log.add('supervisor', messageOf(error));
  await log.flush();
  init.reboot('supervisor', messageOf(error));
});
