import { after, before, describe, test } from 'node:test';
import { skipWithoutSets } from '../../support/boards.ts';
import { abuseTests, bootProbeLab, trafficTests } from '../../support/kmod/suite.ts';

// The campaign "packets" runs the rest: abuse on native rings, and on an Intel adapter.
describe('nettap.ko on booted FreeBSD', { skip: skipWithoutSets() }, () => {
  let lab;
  before(async () => {
    lab = await bootProbeLab();
  });
  after(() => lab?.close());

  test('the calls keep their contract, and only root may make them', () => lab.passes('calls'));
  test("a double free, another's buffer, a bad length or index is counted", () => lab.passes('faults'));
  test('frames up to jumbo size pass through the queues, with no call per batch', () => lab.passes('frames'));
  test('both directions of a flow go to one instance, and never to another', () => lab.passes('instances'));
  test('the last untap restores the settings, unless they are to be kept', () => lab.passes('settings'));
  test('an interface may be removed while it is tapped', () => lab.passes('removal'));

  trafficTests(() => lab, { path: 'mbuf', intel: false });
  abuseTests(() => lab, { path: 'mbuf' });
  trafficTests(() => lab, { path: 'native', intel: false });
});
