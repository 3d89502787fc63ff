/** Takes an interface from the host's stack, and gives it back as it was. */
import { closeSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { ENCAPSULATION } from '../runtime/backend.ts';
import { errorCode, type LinuxAddon } from './addon.ts';
import { disableOffloads, receiveQueues } from './ethtool.ts';

/** From linux/sockios.h, linux/if.h and linux/if_arp.h. */
const SIOCGIFFLAGS = 0x8913;
const SIOCSIFFLAGS = 0x8914;
const SIOCGIFMTU = 0x8921;
const SIOCSIFMTU = 0x8922;
const SIOCGIFHWADDR = 0x8927;
const SIOCGIFINDEX = 0x8933;
const IFF_UP = 1;
const ARPHRD_ETHER = 1;

export class Interface {
  readonly name: string;
  readonly index: number;
  readonly mac: Uint8Array;
  readonly queues: number;
  readonly #addon: LinuxAddon;
  readonly #undo: (() => void)[] = [];

  constructor(addon: LinuxAddon, name: string) {
    this.#addon = addon;
    this.name = name;
    this.index = this.#request(SIOCGIFINDEX);
    const address = new ArrayBuffer(8);
    addon.interfaceRequest(name, SIOCGIFHWADDR, address);
    if (new Uint16Array(address)[0] !== ARPHRD_ETHER) throw new Error('it is not an Ethernet interface');
    this.mac = new Uint8Array(address).slice(2);
    this.queues = receiveQueues(addon, name);
  }

  get removed(): boolean {
    try {
      return this.#request(SIOCGIFINDEX) !== this.index;
    } catch (error) {
      if (errorCode(error) === 'ENODEV') return true;
      throw error;
    }
  }

  /**
   * Returns the map in which each receive queue's socket goes. With `keep`, untapping leaves the settings whose
   * change would reset the adapter.
   */
  tap(mtu: number, keep: boolean = false): number {
    const addon = this.#addon;
    const restore = keep ? [] : this.#undo;
    const map = this.#keep(addon.socketMap(this.queues));
    // Before the program is attached, as that turns some offloads off and leaves no record.
    restore.push(disableOffloads(addon, this.name));
    this.#keep(addon.redirectIngress(this.index, map));
    this.#silence(restore);
    const oldMtu = this.#request(SIOCGIFMTU);
    if (this.#setMtuWithRoom(mtu, oldMtu) !== oldMtu) restore.push(() => this.#request(SIOCSIFMTU, oldMtu));
    this.#keep(addon.promiscuous(this.index));
    if ((this.#request(SIOCGIFFLAGS) & IFF_UP) === 0) {
      this.#setUp(true);
      restore.push(() => this.#setUp(false));
    }
    return map;
  }

  untap(): void {
    for (const undo of this.#undo.splice(0).reverse()) {
      try {
        undo();
      } catch (error) {
        if (!['ENODEV', 'ENOENT'].includes(errorCode(error))) throw error;
      }
    }
  }

  #request(command: number, argument = 0): number {
    const value = Int32Array.of(argument);
    this.#addon.interfaceRequest(this.name, command, value.buffer);
    return value[0];
  }

  /** An adapter drops what its MTU does not allow, whatever tags or labels make it so long. Returns that MTU. */
  #setMtuWithRoom(mtu: number, present: number): number {
    const set = (value: number): number => (value === present ? value : this.#request(SIOCSIFMTU, value));
    try {
      return set(mtu + ENCAPSULATION);
    } catch (error) {
      if (!['EINVAL', 'ERANGE'].includes(errorCode(error))) throw error;
      return set(mtu);
    }
  }

  #setUp(up: boolean): void {
    const flags = this.#request(SIOCGIFFLAGS);
    this.#request(SIOCSIFFLAGS, up ? flags | IFF_UP : flags & ~IFF_UP);
  }

  #keep(descriptor: number): number {
    this.#undo.push(() => closeSync(descriptor));
    return descriptor;
  }

  #silence(restore: (() => void)[]): void {
    try {
      this.#keep(this.#addon.dropEgress(this.index));
    } catch (error) {
      if (errorCode(error) !== 'EINVAL') throw error;
      // An older kernel. Of its protocols, only IPv6 speaks on an interface that was given no address.
      const setting = `/proc/sys/net/ipv6/conf/${this.name}/disable_ipv6`;
      if (!existsSync(setting) || Number(readFileSync(setting, 'utf8')) !== 0) return;
      writeFileSync(setting, '1');
      restore.push(() => writeFileSync(setting, '0'));
    }
  }
}
