/** The supervisor's entry point. Init starts it, and reboots the board if it ends. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { messageOf } from '../../apps/lib/files.ts';
import { openWholeDisk } from '../disk/device.ts';
import { prepareDisk } from '../disk/prepare.ts';
import { openBlockIo } from '../formats/block-io.ts';
import { fingerprintOf } from '../formats/keys.ts';
import type { Slot } from '../formats/partitions.ts';
import { deviceOf } from '../formats/places.ts';
import { type Appliance, readAppPart } from '../formats/slot.ts';
import { EventLog } from '../services/events.ts';
import { loadIdentity } from '../services/identity.ts';
import { startUpdates } from '../update/plugin.ts';
import { loadUnit, openStore } from './config.ts';
import { Init } from './init.ts';
import { macOf } from './management/port.ts';
import { BUNDLE, Output } from './output.ts';
import { lastReset, takeResetNote } from './reset.ts';
import { type Boot, Supervisor } from './supervisor.ts';

const PULSES_PER_TIMEOUT = 8;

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
  const { code, sourceMap, ...appliance } = await readSlot(slot);
  writeFileSync(BUNDLE, code);
  const { board, version } = appliance;
  log.add('boot', `${board.name} ${version} in slot ${slot}; last reset: ${reset.cause} (${reset.detail})`);

  const [record, identity, mac] = await Promise.all([
    loadUnit(store, log),
    loadIdentity(store),
    macOf(board.ports.management),
  ]);
  console.log(`nettap: identity: ${fingerprintOf(identity)}`);
  const output = new Output(log.ring, sourceMap);
  const unit = { record, identity, mac };
  const supervisor = new Supervisor({ init, log, store, slot, appliance, reset, hardware, output, ...unit });
  setInterval(() => init.pulse(), board.watchdog.timeout / PULSES_PER_TIMEOUT);

  const diskReady = mendCard(supervisor, log);
  const { status, settled } = startUpdates(supervisor, () => diskReady.then(() => openWholeDisk()));
  supervisor.updateStatus = status;
  settled.catch((error) => log.problem('update', `the update agent has stopped: ${messageOf(error)}`));
  await supervisor.start(diskReady);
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
