// `npm run campaign -- hardware [BOARD…] [PIECE…]`: what real disks, watchdogs, relays and adapters ask of an
// appliance. Each piece takes a few minutes, and throws when something is wrong.
import { DISK_BUSES } from '../../../image/lab/run/qemu.ts';
import { BASES, bootable, choosePieces } from '../../support/pieces.ts';
import { benchDrill } from './bench.ts';
import { cutFiles, cutUpdate } from './caches.ts';
import { bootFrom } from './disks.ts';
import { hangBeforeInit, hangInShutdown } from './hangs.ts';
import { intelAdapter } from './intel-adapter.ts';
import { relayCost } from './relay-cost.ts';

const PIECES = {
  ...Object.fromEntries(Object.keys(DISK_BUSES).map((bus) => [bus, (board) => bootFrom(board, bus)])),
  'boot-hang': hangBeforeInit,
  'shutdown-hang': hangInShutdown,
  'cache-update': cutUpdate,
  'cache-files': cutFiles,
  adapter: intelAdapter,
  bench: benchDrill,
};

const [boards, pieces] = choosePieces('hardware', BASES, [...Object.keys(PIECES), 'relay']);
if (pieces.includes('relay')) console.log(`relay: ${await relayCost()}`);
for (const board of bootable(boards)) {
  for (const piece of pieces.filter((name) => name in PIECES))
    console.log(`${board}, ${piece}: ${await PIECES[piece](board)}`);
}
