import assert from 'node:assert/strict';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { QEMU_RELAY } from '../../../../image/build/3-compile/ioport.ts';
import { Cable, readFrames, writeFrame } from '../../../../image/lab/run/cable.ts';
import { bridgeCheck, testFrames } from '../../../../image/lab/run/checks/bridge.ts';
import { Relay } from '../../../../image/lab/run/relay.ts';

const { failOpen, failClosed, bypass, inline, pat, tick } = QEMU_RELAY;

function relayAfter(...commands) {
  const relay = new Relay(true);
  for (const command of commands) relay.command(command);
  return relay;
}

test('the relay joins on command, on expiry and without power', (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const relay = relayAfter(failOpen, pat + 4, inline);
  t.mock.timers.tick(4 * tick - 1);
  assert.equal(relay.joined, false);
  t.mock.timers.tick(1);
  assert.equal(relay.joined, true);
  relay.command(pat + 4);
  assert.equal(relay.joined, true, 'a pat alone does not clear the latch');

  assert.equal(relayAfter(inline, bypass).joined, true);
  const unplugged = relayAfter(inline);
  unplugged.powerOff();
  assert.equal(unplugged.joined, true);
});

test('set to fail closed, it joins neither on expiry nor without power', (t) => {
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const relay = relayAfter(failClosed, pat + 4, inline);
  t.mock.timers.tick(5 * tick);
  assert.equal(relay.joined, false);
  relay.powerOff();
  assert.equal(relay.joined, false);
});

test('frames survive a stream that is cut anywhere', async () => {
  const frames = testFrames(0).filter((_, index) => index % 97 === 0);
  const wire = new PassThrough({ highWaterMark: 1 << 20 });
  for (const frame of frames) writeFrame(wire, frame);
  const bytes = wire.read();
  for (const size of [1, 3, 61, 1500, 9000]) {
    const stream = new PassThrough();
    const got = [];
    readFrames(stream, (frame) => got.push(frame));
    for (let at = 0; at < bytes.length; at += size) stream.emit('data', bytes.subarray(at, at + size));
    assert.deepEqual(got, frames);
  }
});

/** Two cables joined by `carry`, which returns the frames that come out for one that goes in. */
function checkThrough(carry, mayFilter = false) {
  const [inside, outside] = [new Cable('inside', ''), new Cable('outside', '')];
  const lead = (to) => (frame) => {
    for (const copy of carry(Buffer.from(frame))) setImmediate(() => to.emit('frame', copy, 'appliance'));
  };
  inside.send = lead(outside);
  outside.send = lead(inside);
  return bridgeCheck(mayFilter).run({ cables: { inside, outside } });
}

const isTagged = (frame) => frame.readUInt16BE(12) === 0x8100;
const withoutTag = (frame) => Buffer.concat([frame.subarray(0, 12), frame.subarray(16)]);
const BAD_BRIDGES = [
  ['drops', (frame) => (frame.length === 700 ? [] : [frame]), /700 bytes.* was lost or overtaken/],
  ['repeats', (frame) => (frame.length === 700 ? [frame, frame] : [frame]), /came again/],
  ['untags', (frame) => [isTagged(frame) ? withoutTag(frame) : frame], /tagged\) arrived with 56 bytes/],
  [
    'alters',
    (frame) => [frame.length === 1518 ? frame.fill(0, 1500) : frame],
    /changed, first at byte 150\d/,
  ],
];

test('the bridge check passes a wire', async () => {
  assert.match(await checkThrough((frame) => [frame]), /crossed each way unchanged/);
});

for (const [does, carry, message] of BAD_BRIDGES)
  test(`the bridge check fails a bridge that ${does} frames`, () =>
    assert.rejects(checkThrough(carry), message));

test("a user's application may drop the frames of VLANs, and no others", async () => {
  assert.match(
    await checkThrough((frame) => (isTagged(frame) ? [] : [frame]), true),
    /^1479 of 2938 frames.*VLAN tags/,
  );
  await assert.rejects(checkThrough(BAD_BRIDGES[0][1], true), /700 bytes, untagged\) was lost/);
});
