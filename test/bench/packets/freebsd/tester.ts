/** A traffic tester on two of QEMU's stream sockets, after RFC 2544. It also answers ARP. */

import { setTimeout as sleep } from 'node:timers/promises';
import { parseMac } from '../../../../apps/lib/addresses.ts';
import { writeFrame } from '../../../../image/lab/run/cable.ts';
import { ethernet, udp } from '../../../support/frames.ts';
import { median } from '../../support.ts';
import { SINK, SOURCE } from './subjects.ts';

const STATIONS = { source: '02:00:00:00:00:01', sink: '02:00:00:00:00:02' };
const [ARP, IPV4] = [0x0806, 0x0800];
const PREFIX = 4;
const FCS = 4;
const UDP_HEADERS = 42;
const FLOWS = 16;
const BLOCK = 1024;
const TRIAL_MS = 1000;
/** QEMU holds frames back when the guest's ring is full, so falling behind must count as loss. */
const LATE_MS = 50;
const QUIET_MS = 150;
const BURST_PATIENCE_MS = 60_000;
const PRECISION = 1.04;

export class Tester {
  #in;
  #out;
  #block;
  #stride = 0;
  #received = 0;
  #lastArrival = 0;
  #onArrival;

  constructor(input, output) {
    this.#in = input;
    this.#out = output;
    input.resume();
    let rest = Buffer.alloc(0);
    output.on('data', (chunk) => {
      const data = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
      let at = 0;
      while (at + PREFIX <= data.length) {
        const end = at + PREFIX + data.readUInt32BE(at);
        if (end > data.length) break;
        const type = data.readUInt16BE(at + PREFIX + 12);
        if (type === IPV4 && end - at === this.#stride) this.#received++;
        else if (type === ARP) this.#answer(data.subarray(at + PREFIX + 14, end));
        at = end;
      }
      rest = data.subarray(at);
      this.#lastArrival = performance.now();
      this.#onArrival?.();
    });
  }

  /** `size` includes the frame check sequence. A router gets frames for its own address, `toMac`. */
  use(size, toMac = STATIONS.sink) {
    const payload = Buffer.alloc(size - FCS - UDP_HEADERS);
    const prefix = Buffer.alloc(PREFIX);
    prefix.writeUInt32BE(size - FCS);
    const flows = Array.from({ length: FLOWS }, (_, flow) =>
      Buffer.concat([
        prefix,
        udp({ toMac, from: SOURCE, to: SINK, fromPort: 40000 + flow, toPort: 9, payload }),
      ]),
    );
    this.#block = Buffer.concat(Array(BLOCK / FLOWS).fill(Buffer.concat(flows)));
    this.#stride = flows[0].length;
    // A learning bridge must know the sink, or it would flood.
    const greeting = { fromMac: STATIONS.sink, toMac: STATIONS.source, payload: Buffer.alloc(46) };
    writeFrame(this.#out, ethernet(greeting));
  }

  /** Offers `rate` frames a second, evenly by the millisecond. Resolves to the rate of what arrived. */
  async trial(rate, duration = TRIAL_MS) {
    const total = Math.ceil((rate * duration) / 1000);
    const start = performance.now();
    this.#received = 0;
    for (let sent = 0; sent < total; await sleep(1)) {
      const due = Math.min(total, Math.ceil((rate * (performance.now() - start)) / 1000));
      for (; sent < due; sent += Math.min(BLOCK, due - sent)) this.#send(Math.min(BLOCK, due - sent));
    }
    const end = performance.now();
    while (this.#received < total && performance.now() - Math.max(end, this.#lastArrival) < QUIET_MS)
      await sleep(5);
    const taken = this.#lastArrival - start;
    const passed = this.#received === total && taken < duration + LATE_MS;
    return { passed, delivered: (this.#received * 1000) / Math.max(duration, taken) };
  }

  /** Sends bursts, each when the last has come out whole. Rejects if one does not. */
  async bursts(count, frames) {
    this.#received = 0;
    for (let burst = 1; burst <= count; burst++) {
      const { promise, resolve, reject } = Promise.withResolvers();
      const lost = () => reject(new Error(`${burst * frames - this.#received} frames did not cross.`));
      const timer = setTimeout(lost, BURST_PATIENCE_MS);
      this.#onArrival = () => this.#received >= burst * frames && resolve();
      this.#send(frames);
      await promise.finally(() => clearTimeout(timer));
    }
    this.#onArrival = undefined;
  }

  /** Resolves once a frame has crossed, which a router allows only when it knows the sink. */
  async untilCrossing() {
    for (this.#received = 0; this.#received === 0; await sleep(QUIET_MS)) this.#send(1);
    for (let seen; seen !== this.#received; await sleep(4 * QUIET_MS)) seen = this.#received;
  }

  /** The highest rate without loss. A rate has two tries, since the host may stall the guest. */
  async throughput() {
    const passes = async (rate) => (await this.trial(rate)).passed || (await this.trial(rate)).passed;
    let [good, bad] = [0, 8000];
    for (; await passes(bad); bad *= 2) good = bad;
    while (bad > Math.max(good * PRECISION, 500)) {
      const rate = (good + bad) / 2;
      if (await passes(rate)) good = rate;
      else bad = rate;
    }
    return good;
  }

  /** The median for single frames on an idle link, in microseconds. */
  async latency() {
    const samples = [];
    for (let sample = 0; sample < 201; sample++) {
      const arrival = Promise.withResolvers();
      this.#onArrival = () => arrival.resolve(this.#lastArrival);
      const start = performance.now();
      this.#send(1);
      samples.push(((await Promise.race([arrival.promise, sleep(QUIET_MS, Infinity)])) - start) * 1000);
      await sleep(2);
    }
    this.#onArrival = undefined;
    return median(samples);
  }

  #send(count) {
    this.#in.write(this.#block.subarray(0, count * this.#stride));
  }

  #answer(request) {
    if (request.readUInt16BE(6) !== 1 || request.subarray(24, 28).join('.') !== SINK) return;
    const ours = [parseMac(STATIONS.sink), request.subarray(24, 28)];
    const payload = Buffer.concat(
      [request.subarray(0, 7), Buffer.of(2), ...ours, request.subarray(8, 18)],
      46,
    );
    const frame = ethernet({ fromMac: STATIONS.sink, type: ARP, payload });
    frame.set(request.subarray(8, 14));
    writeFrame(this.#out, frame);
  }
}
