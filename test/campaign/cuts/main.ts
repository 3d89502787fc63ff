// Kills a booted appliance at seeded points of its updates. One card goes through all the cuts.
// npm run campaign -- cuts BOARD [--cuts N] [--keep DIR [--minutes N]]
// With --keep, the card and the results stay in DIR, and a later run carries on from there.
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { generateKeyFiles, readPrivateKey } from '../../../image/build/6-outputs/keys.ts';
import { writeUnit } from '../../../image/lab/run/card.ts';
import { Machine } from '../../../image/lab/run/machine.ts';
import { buildImage } from '../../support/boards.ts';
import { temporaryDirectory } from '../../support/cli.ts';
import { seeded } from '../../support/random.ts';
import { packBundle, TEARS, unpackBundle } from '../../support/updates.ts';
import { cutUpdate, PATIENT, STATE_WRITES, settled, UNIT } from './cutter.ts';

/** Makes each version's application part a few new blocks long. */
const FILLER = 300_000;
const FIRST_FILL_CUTS = 6;

/** The first cuts break the first filling of slot B. Then every state write has its turn, among the other kinds. */
function* plan(os) {
  const random = seeded(4);
  const [tears, writes] = [Object.keys(TEARS), STATE_WRITES[os]];
  for (let at = 0; at < FIRST_FILL_CUTS; at++)
    yield { at: 'slot', part: 'system', share: (at + random.below(50) / 100) / FIRST_FILL_CUTS };
  for (let turn = 0; ; turn++) {
    const write = 1 + (turn % writes);
    const tear = tears[(write + Math.floor(turn / writes)) % tears.length];
    // After the first write or the last, there may be nothing to recover from.
    const again = write > 1 && write < writes ? tears[turn % tears.length] : undefined;
    yield { at: 'state', write, tear, again };
    if (turn % 4 === 0) yield { at: 'slot', part: 'app', share: random.below(90) / 100 };
    if (turn % 8 === 1) yield { at: 'reboot', delay: random.below(15_000) };
  }
}

const { positionals, values } = parseArgs({
  allowPositionals: true,
  options: { cuts: { type: 'string', default: '50' }, keep: { type: 'string' }, minutes: { type: 'string' } },
});
const [name = 'qemu-linux'] = positionals;
const folder = resolve(values.keep ?? temporaryDirectory());
const [card, log] = [join(folder, name, 'disk.img'), join(folder, `${name}.jsonl`)];
const keyFile = join(folder, `${name}.key`);
if (!existsSync(keyFile)) generateKeyFiles(keyFile);
if (!existsSync(log)) {
  const update = { keys: [join(folder, `${name}.pub`)], trial: '1s' };
  await buildImage({ extends: name, update, watchdog: PATIENT }, { out: folder, version: '1' });
  await writeUnit(card, UNIT);
  appendFileSync(log, '');
}
const keys = [readPrivateKey(keyFile)];
const { system, appliance } = await unpackBundle(join(folder, name, 'update.tar'));
const results = readFileSync(log, 'utf8').split('\n').filter(Boolean).map(JSON.parse);
const cuts = plan(appliance.board.os).drop(results.length);
const kills = () => results.flatMap((result) => result.kills);

await using machine = await Machine.start({ board: appliance.board, disk: card, inPlace: true });
const path = join(temporaryDirectory(), 'update.tar');
const deadline = 60_000 * Number(values.minutes ?? Infinity);
while (kills().length < Number(values.cuts) && performance.now() < deadline) {
  const { boots } = await settled(machine);
  const random = seeded(boots);
  const notices = random.bytes(FILLER).toString('base64');
  packBundle({ path, system, keys, appliance: { ...appliance, version: `1.${boots}`, notices } });
  results.push(await cutUpdate(machine, path, keys, cuts.next().value, random));
  appendFileSync(log, `${JSON.stringify(results.at(-1))}\n`);
  console.log(kills().length, JSON.stringify(results.at(-1)));
}
const torn = kills().filter(({ torn }) => torn !== 'none');
const onNew = results.filter(({ boots }) => boots === 'new');
console.log(`${name}: ${kills().length} cuts, ${torn.length} of them with a torn sector.`);
console.log(`Of the ${results.length} updates that they broke, ${onNew.length} ended on the new version.`);
