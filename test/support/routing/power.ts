import assert from 'node:assert/strict';
import { loadApplication } from '../../../image/build/1-board/application.ts';
import { settingsFor } from '../../../image/lab/app/settings.ts';
import check from '../../../image/lab/run/checks/ipsec.ts';
import { bootAppliance } from '../appliance.ts';

const isEsp = (frame) => frame.readUInt16BE(12) === 0x0800 && frame[23] === 50;
const startsDatagram = (frame) => (frame.readUInt16BE(20) & 0x1fff) === 0;

/** Passes traffic through a booted `ipsec`, cutting its power in between. Its sequence numbers must only rise. */
export async function survivePowerCuts(board, cuts) {
  // Otherwise the appliance could take the peer, which starts anew each time, for a replay.
  const unit = check.unit({ app: { settings: {} } });
  unit.settings.tunnels.example = { ...unit.settings.tunnels.example, replayWindow: 0 };
  const fields = { extends: board, mode: 'router', app: { name: 'ipsec' }, watchdog: { heartbeat: '10s' } };
  await using machine = await bootAppliance(fields, { unit });
  const numbers = [];
  machine.cables.outside.on(
    'frame',
    (frame) => isEsp(frame) && startsDatagram(frame) && numbers.push(frame.readUInt32BE(38)),
  );

  const firsts = [];
  for (let boot = 0; boot <= cuts; boot++) {
    if (boot > 0) {
      await machine.kill();
      machine.powerOn();
      await machine.untilInline();
    }
    const before = numbers.length;
    await check.run(machine, settingsFor(loadApplication('ipsec'), unit.settings));
    firsts.push(numbers[before]);
  }
  assert(
    numbers.every((number, at) => at === 0 || number > numbers[at - 1]),
    numbers.join(),
  );
  return `The boots began at the sequence numbers ${firsts.join(', ')}.`;
}
