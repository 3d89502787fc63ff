import { describe } from 'node:test';
import { apiSuite } from '../../../support/api/suite.ts';
import { skipWithoutSets } from '../../../support/boards.ts';

/** The most that each base can do. docs/applications/api.md gives the limits. */
const BOARDS = [
  { board: 'qemu-linux', mtu: 3818, instances: 1 },
  { board: 'qemu-freebsd', mtu: 9000, instances: 2 },
];

for (const limits of BOARDS) {
  describe(`the API on ${limits.board}`, { skip: skipWithoutSets(limits.board) }, () => apiSuite(limits));
}
