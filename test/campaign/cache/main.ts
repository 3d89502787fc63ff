// npm run campaign -- cache [SEED [ROUNDS]]: cached builds beside builds from an empty cache, after random changes.
import { changeAtRandom, KINDS } from '../../support/build/random-changes.ts';

const [seed = 1, rounds = 2 * KINDS] = process.argv.slice(2).map(Number);
await changeAtRandom({ seed, rounds, quick: false, log: console.log });
console.log(`${rounds} cached builds equalled clean ones.`);
