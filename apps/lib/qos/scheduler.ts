/** Output link scheduling: weighted fair queueing among queues that each have a rate and RED. */

import { Alarm, NEVER, SECOND } from '../alarm.ts';
import type { Counter, Net, Packet, Port } from '../api.ts';
import { ETHERNET_HEADER } from '../headers/ethernet.ts';
import { Backlog } from './backlog.ts';
import { TokenBucket } from './bucket.ts';
import { Heap } from './heap.ts';
import { bytesIn, FULL_FRAME, type LinkOptions, Queue } from './queue.ts';

function firstLength({ packets, copies }: Queue): number {
  return (packets.length > 0 ? packets[0] : copies[0]).length;
}

/**
 * Self-clocked fair queueing (Golestani, 1994), a form of WFQ that stays fair as rates vary. Its virtual time is
 * held back by one round, or a user below their share would wait for a turn of each of thousands of busy queues.
 */
export class Scheduler {
  readonly #net: Net;
  readonly #port: Port;
  readonly #options: LinkOptions;
  readonly #bucket: TokenBucket;
  readonly #backlog: Backlog;
  readonly #alarm: Alarm;
  readonly #ready = new Heap<Queue>();
  readonly #throttled = new Heap<Queue>();
  readonly #droppedEarly: Counter;
  readonly #droppedFull: Counter;
  #virtualTime = 0;
  /** Of the queues in `#ready`. */
  #readyCount = 0;
  #readyWeight = 0;
  /** Packet buffers. */
  #held = 0;

  constructor(net: Net, port: Port, options: LinkOptions) {
    this.#net = net;
    this.#port = port;
    this.#options = options;
    this.#bucket = new TokenBucket(options.rate / 8, bytesIn(options.burst, options.rate));
    this.#backlog = new Backlog(options);
    this.#alarm = new Alarm(net, () => this.#serve());
    this.#droppedEarly = net.counter('drop_red');
    this.#droppedFull = net.counter('drop_queue_full');
  }

  /** A queue that gets link time in proportion to `weight`, and at most `rate` bits a second. */
  queue(weight = 1, rate: number = this.#options.rate): Queue {
    return new Queue(this.#options, weight, rate);
  }

  /** Takes the packet, and sends it now or later. False when it was dropped, which is counted. */
  send(queue: Queue, packet: Packet): boolean {
    const { now } = this.#net;
    const waiting = queue.arrivals.length;
    if (waiting === 0) queue.red.idle((((now - queue.lastSentAt) / SECOND) * queue.rate) / (8 * FULL_FRAME));
    if (!this.#backlog.hasRoom(queue, now)) return this.#drop(queue, packet, this.#droppedFull);
    if (queue.red.drops(queue.bytes)) return this.#drop(queue, packet, this.#droppedEarly);
    this.#backlog.add(queue, packet.length, now);
    queue.packets.push(packet);
    this.#held++;
    if (queue.copies.length > 0) this.#copyLast(queue);
    if (waiting === 0) this.#schedule(queue, now);
    this.#serve();
    if (this.#held > this.#options.limit) this.#copyLast(queue);
    return true;
  }

  /** Gives a buffer back, so that the ports never run out however many queues wait. */
  #copyLast(queue: Queue): void {
    const packet = queue.packets.pop() as Packet;
    // Not from Node's pool, where one waiting frame would keep its neighbours' memory too.
    const copy = Buffer.allocUnsafeSlow(packet.length);
    copy.set(packet.frame());
    queue.copies.push(copy);
    this.#held--;
    this.#net.free(packet);
  }

  #drop(queue: Queue, packet: Packet, counter: Counter): false {
    counter.value++;
    queue.statistics.dropped++;
    this.#net.free(packet);
    return false;
  }

  #schedule(queue: Queue, now: number): void {
    const { readyAt } = queue.bucket;
    if (readyAt > now) {
      queue.key = readyAt;
      this.#throttled.add(queue);
      return;
    }
    const length = firstLength(queue) + (this.#options.overhead ?? 0);
    queue.key = Math.max(this.#virtualTime, queue.virtualFinish) + length / queue.weight;
    this.#ready.add(queue);
    this.#readyCount++;
    this.#readyWeight += queue.weight;
  }

  /** Gives the first ready queue its turn. */
  #advance(queue: Queue): void {
    const longest = ETHERNET_HEADER + this.#port.mtu + (this.#options.overhead ?? 0);
    const round = (longest * this.#readyCount) / this.#readyWeight;
    this.#virtualTime = Math.max(this.#virtualTime, queue.key - round);
    queue.virtualFinish = queue.key;
    this.#ready.removeFirst();
    // Sums of fractions would otherwise leave a remainder.
    this.#readyWeight = --this.#readyCount === 0 ? 0 : this.#readyWeight - queue.weight;
  }

  #serve(): void {
    const { now } = this.#net;
    for (let queue = this.#throttled.first; queue && queue.key <= now; queue = this.#throttled.first) {
      this.#throttled.removeFirst();
      this.#schedule(queue, now);
    }
    for (let queue = this.#ready.first; queue && this.#bucket.readyAt <= now; queue = this.#ready.first) {
      this.#advance(queue);
      this.#sendOne(queue, now);
      if (queue.arrivals.length > 0) this.#schedule(queue, now);
    }
    this.#alarm.set(this.#ready.first ? this.#bucket.readyAt : (this.#throttled.first?.key ?? NEVER));
  }

  /** Undefined when a copy finds no buffer to leave in. */
  #takeFirst(queue: Queue): Packet | undefined {
    if (queue.packets.length > 0) {
      this.#held--;
      return queue.packets.shift();
    }
    const copy = queue.copies.shift() as Buffer;
    const packet = this.#net.alloc(copy.length);
    if (packet) packet.bytes.set(copy, packet.offset);
    else this.#droppedFull.value++;
    return packet;
  }

  #sendOne(queue: Queue, now: number): void {
    const frameLength = firstLength(queue);
    const packet = this.#takeFirst(queue);
    const arrival = this.#backlog.removeFirst(queue, frameLength);
    const length = frameLength + (this.#options.overhead ?? 0);
    const { statistics } = queue;
    if (!packet || !this.#port.send(packet)) {
      statistics.dropped++;
      return;
    }
    this.#bucket.charge(length, now);
    queue.bucket.charge(length, now);
    statistics.packets++;
    statistics.bytes += length;
    statistics.totalDelay += now - arrival;
    statistics.longestDelay = Math.max(statistics.longestDelay, now - arrival);
    if (now > arrival) {
      statistics.busyTime += now - Math.max(arrival, queue.lastSentAt);
      statistics.busyBytes += length;
    }
    queue.lastSentAt = now;
  }
}
