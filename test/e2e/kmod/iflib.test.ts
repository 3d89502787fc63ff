import { after, before, describe } from 'node:test';
import { skipWithoutSets } from '../../support/boards.ts';
import { bootProbeLab, trafficTests } from '../../support/kmod/suite.ts';
import { INTEL_LAB } from '../../support/lab/lab.ts';

describe('nettap.ko on an Intel adapter', { skip: skipWithoutSets() }, () => {
  let lab;
  before(async () => {
    lab = await bootProbeLab(INTEL_LAB);
  });
  after(() => lab?.close());

  for (const path of ['mbuf', 'native']) trafficTests(() => lab, { path, intel: true });
});
