/** The application's last crash: all of it for the key holder, and its gist for the status. */
import { mergeSettings } from '../../apps/lib/config/settings.ts';
import type { Crash } from '../formats/requests.ts';
import { saveRecord } from '../formats/store.ts';
import type { EventLog } from '../services/events.ts';
import { redact } from '../services/redact.ts';
import type { Services } from '../services/services.ts';
import { errorIn } from './output.ts';

/** Of the lines as JSON, with room to spare in the record. */
const MAX_BYTES = 15_000;
const MAX_GIST = 200;

type Unit = Pick<Services, 'appliance' | 'record' | 'store'>;

/** Returns the `crashed` of a `RestartManager`. */
export function crashKeeper(
  unit: Unit,
  log: EventLog,
): (outcome: string, errors: string[]) => string | undefined {
  let saving = Promise.resolve();
  let saved = '';
  return (outcome, errors) => {
    const { version, board } = unit.appliance;
    const lines = [...errors];
    while (Buffer.byteLength(JSON.stringify(lines)) > MAX_BYTES) lines.shift();
    const crash: Crash = { boot: log.boots, time: new Date().toISOString(), version, outcome, lines };
    // A crash that repeats wears no flash. The event log reports a store that takes no writes.
    if (saved !== `${outcome}${lines}`)
      saving = saving.then(() => saveRecord(unit.store, 'crash', crash)).catch(() => {});
    saved = `${outcome}${lines}`;

    const error = errorIn(errors);
    if (!error) return undefined;
    const gist = redact(error.message, mergeSettings(board.app.settings, unit.record.settings)).slice(
      0,
      MAX_GIST,
    );
    return error.place ? `${gist} (${error.place})` : gist;
  };
}
