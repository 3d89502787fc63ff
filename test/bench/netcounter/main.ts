// `npm run bench -- netcounter [PART...]`. docs/applications/netcounter.md has the method and the results.
import { againstBridge } from './bridge.ts';
import { mediatorLoad } from './mediator.ts';
import { againstPmacct } from './pmacct.ts';
import { scale } from './scale.ts';

const PARTS = { pmacct: againstPmacct, bridge: againstBridge, scale, mediator: mediatorLoad };
const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (chosen.some((name) => !Object.hasOwn(PARTS, name))) {
  console.error(`Usage: npm run bench -- netcounter [${Object.keys(PARTS).join('|')}]...`);
  process.exit(2);
}
for (const name of chosen) {
  await PARTS[name]();
  console.log();
}
