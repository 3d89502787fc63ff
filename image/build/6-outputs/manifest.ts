/** manifest.json: what went into a build and what came out. */

import type { Appliance } from '../../../overlay/formats/slot.ts';
import type { Hashed } from '../../core/hash.ts';
import type { UsedInput } from '../2-inputs/input.ts';

export const MANIFEST_FORMAT = 1;

export interface Manifest {
  format: number;
  /** The version of nettap that built it. */
  nettap: string;
  /** The image's own version. */
  version: string;
  /** The time of every file, in seconds since 1970. */
  sourceDateEpoch: number;
  board: Appliance['board'];
  inputs: UsedInput[];
  layout: {
    size: number;
    id: string;
    partitions: { number: number; name: string; type: string; id: string; start: number; size: number }[];
  };
  /** The two parts of a slot. */
  parts: { system: Hashed; app: Hashed };
  outputs: {
    /** `sha256` is left out above 4 GiB, nearly all of it zeros. The block map has the hashes of the rest. */
    'disk.img': { size: number; sha256?: string };
    'disk.img.bmap': Hashed;
    'update.tar': Hashed;
  };
}
