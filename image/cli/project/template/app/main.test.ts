import assert from 'node:assert/strict';
import { test } from 'node:test';
import { EtherType } from 'nettap/app';
import { Harness } from 'nettap/harness';
import app from './main.ts';

function taggedFrame(vlan: number): Buffer {
  const frame = Buffer.alloc(64, 0x02);
  frame.writeUInt16BE(EtherType.vlan, 12);
  frame.writeUInt16BE(vlan, 14);
  frame.writeUInt16BE(EtherType.ipv4, 16);
  return frame;
}

test('frames cross both ways unchanged', async () => {
  const harness = await Harness.start(app, { settings: { blockedVlans: [666] } });
  harness.inject('inside', taggedFrame(10));
  harness.inject('outside', taggedFrame(20));
  assert.deepEqual(harness.take('outside'), [taggedFrame(10)]);
  assert.deepEqual(harness.take('inside'), [taggedFrame(20)]);
});

test('a frame of a blocked VLAN is counted and freed', async () => {
  const harness = await Harness.start(app, { settings: { blockedVlans: [666] } });
  harness.inject('inside', taggedFrame(666));
  assert.deepEqual(harness.take('outside'), []);
  assert.equal(harness.counters.blocked, 1);
  assert.equal(harness.held, 0);
});
