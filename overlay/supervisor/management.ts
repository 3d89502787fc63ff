/** Brings the management port up and serves on it. */

import { writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { hostOf, parseCidr } from '../../apps/lib/addresses.ts';
import { messageOf } from '../../apps/lib/files.ts';
import type { Management } from '../../boards/board.ts';
import { RESOLV_CONF, SETUP } from '../formats/places.ts';
import type { EventLog } from '../services/events.ts';
import type { ManagementServer } from '../services/server.ts';
import { mustRun, runProgram } from './programs.ts';

const BIND_RETRY_MS = 500;

/** Resolves to the address once the port has it. A failure is a problem in the log, never a rejection. */
export async function configurePort(
  name: string,
  settings: Management,
  log: EventLog,
): Promise<string | undefined> {
  const { gateway, dns = [] } = settings;
  let configured: string | undefined;
  try {
    if (!settings.address) throw new Error('neither the board nor the unit gives it an address');
    const address = hostOf(settings.address);
    await mustRun(runProgram, [SETUP, 'address', name, address, String(parseCidr(settings.address).length)]);
    configured = address;
    await writeFile(RESOLV_CONF, dns.map((server) => `nameserver ${server}\n`).join(''));
    if (gateway) await mustRun(runProgram, [SETUP, 'gateway', name, gateway]);
  } catch (error) {
    log.problem('management', `the management port ${name} is not set up: ${messageOf(error)}`);
  }
  return configured;
}

/** An IPv6 address cannot be bound until the cable is in and no neighbour has claimed it. */
export async function serve(server: ManagementServer, address: string, port: number): Promise<void> {
  for (;;) {
    try {
      await server.listen(address, port);
      return;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRNOTAVAIL') throw error;
      await sleep(BIND_RETRY_MS);
    }
  }
}
