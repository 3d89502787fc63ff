import assert from 'node:assert/strict';
import { MIB } from '../../../image/build/1-board/card-sizes.ts';

/** A released card's slots never grow, so each release must leave room for the next. Returns that room, in MiB. */
export function assertMargin({ layout, parts }) {
  const slot = layout.partitions.find(({ name }) => name === 'nettap-a').size;
  const spare = (slot - parts.system.size - parts.app.size) / MIB;
  assert.equal(slot, 53 * MIB);
  assert.ok(spare >= 4, `${spare} MiB are spare`);
  return spare;
}
