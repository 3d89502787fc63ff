import { bootLab } from '../../../support/lab/lab.ts';
import { LAB_FIELDS, prepare } from './subjects.ts';
import { Tester } from './tester.ts';

/** An empty socket for a second core. docs/build/running.md says why. */
const KEEP_BARRIERS = ['-smp', '1,maxcpus=2'];

/** Resolves to a lab that is ready for the subjects, and a tester in place of its cables. */
export async function bootBench(qemuArguments = []) {
  const sockets = {};
  const beforePower = ({ cables }) => {
    for (const cable of Object.values(cables)) {
      cable.plugInto = (socket) => {
        sockets[cable.role] = socket.on('error', () => {});
      };
    }
  };
  const lab = await bootLab(LAB_FIELDS, beforePower, [...KEEP_BARRIERS, ...qemuArguments]);
  try {
    await prepare(lab);
  } catch (error) {
    await lab.close();
    throw error;
  }
  return { lab, tester: new Tester(sockets.inside, sockets.outside) };
}
