/** The management port: its address, fixed or leased, and the server on it. All of it can change at any time. */

import { writeFile } from 'node:fs/promises';
import type { Server } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { hostOf, parseCidr } from '../../../apps/lib/addresses.ts';
import { messageOf } from '../../../apps/lib/files.ts';
import type { Management } from '../../../boards/board.ts';
import { RESOLV_CONF, SETUP } from '../../formats/places.ts';
import { causeOf, type EventLog } from '../../services/events.ts';
import type { ManagementServer } from '../../services/server.ts';
import { mustRun, runProgram } from '../programs.ts';
import { keepLease } from './dhcp.ts';

const BIND_RETRY_MS = 500;

type Addressing = Pick<Management, 'address' | 'gateway' | 'dns'>;

/** Where the port's programs and files are. Tests have their own. */
export interface PortOptions {
  name: string;
  server: ManagementServer;
  log: EventLog;
  setup?: string;
  resolvConf?: string;
}

/** In hexadecimal. Empty when there is no such interface. */
export async function macOf(name: string | undefined, setup: string = SETUP): Promise<string> {
  const { status, summary } = name ? await runProgram([setup, 'mac', name]) : { status: -1, summary: '' };
  return status === 0 ? summary.slice(-12) : '';
}

export class ManagementPort {
  /** Why nothing can reach the unit. */
  fault: string | undefined;
  readonly #options: Required<PortOptions>;
  readonly #addressed = Promise.withResolvers<void>();
  #wanted: object | undefined;
  #present: Addressing = {};
  #lease = new AbortController();
  #listener: Server | undefined;
  #changing = Promise.resolve();

  constructor(options: PortOptions) {
    this.#options = { setup: SETUP, resolvConf: RESOLV_CONF, ...options };
  }

  /** Resolves when the port first has an address. */
  get addressed(): Promise<void> {
    return this.#addressed.promise;
  }

  /** It does not wait for a lease. A failure is a problem in the log, never a rejection. */
  async configure(settings: Management | undefined, hostName: string): Promise<void> {
    const { address, gateway, dns, dhcp, port = 0 } = settings ?? {};
    const wanted = { address, gateway, dns, dhcp };
    if (isDeepStrictEqual(wanted, this.#wanted)) return;
    this.#wanted = wanted;
    this.#lease.abort();
    this.#lease = new AbortController();
    await this.#change(wanted, port);
    const { name, setup, log } = this.#options;
    if (!settings) this.#fail('neither the board nor the unit gives it an address', true);
    if (!dhcp) return;
    const mac = await macOf(name, setup);
    if (!mac) return this.#fail('there is no such interface', true);
    keepLease({
      ...{ name, setup, hostName, mac, signal: this.#lease.signal },
      leased: (lease) => this.#change({ ...lease, dns: dns ?? lease?.dns }, port),
      complain: (why) => log.problem('management', `the management port ${name} has no lease: ${why}`),
    });
  }

  #fail(why: string, isFatal: boolean): void {
    const message = `the management port ${this.#options.name} is not set up: ${why}`;
    this.#options.log.problem('management', message);
    if (isFatal) this.fault = message;
  }

  #change(next: Addressing, port: number): Promise<void> {
    this.#changing = this.#changing
      .then(() => this.#set(next, port))
      .catch((error) => this.#fail(messageOf(error), !this.#present.address));
    return this.#changing;
  }

  async #set({ address, gateway, dns = [] }: Addressing, port: number): Promise<void> {
    const { name, setup, resolvConf, log } = this.#options;
    const moves = address !== this.#present.address || gateway !== this.#present.gateway;
    if (moves && this.#present.address) {
      this.#listener?.close().closeAllConnections();
      await runProgram([setup, 'remove', name, hostOf(this.#present.address)]);
      this.#present = {};
    }
    this.fault = undefined;
    if (!address) return;
    await writeFile(resolvConf, dns.map((server) => `nameserver ${server}\n`).join(''));
    if (!moves) return;
    const length = String(parseCidr(address).length);
    await mustRun(runProgram, [setup, 'address', name, hostOf(address), length]);
    this.#present = { address, gateway };
    console.log(`nettap: management: ${name} has the address ${address}`);
    this.#serve(this.#present, port).catch((error) =>
      this.#fail(`it cannot listen: ${causeOf(error)}`, true),
    );
    try {
      if (gateway) await mustRun(runProgram, [setup, 'gateway', name, gateway]);
    } finally {
      this.#addressed.resolve();
    }
    if (!this.fault) log.solved('management', `the management port ${name} is set up`);
  }

  /** An IPv6 address cannot be bound until the cable is in and no neighbour has claimed it. */
  async #serve(addressing: Addressing, port: number): Promise<void> {
    while (addressing === this.#present) {
      try {
        const listener = await this.#options.server.listen(hostOf(addressing.address as string), port);
        if (addressing === this.#present) this.#listener = listener;
        else listener.close();
        return;
      } catch (error) {
        if (causeOf(error) !== 'EADDRNOTAVAIL') throw error;
        await sleep(BIND_RETRY_MS);
      }
    }
  }
}
