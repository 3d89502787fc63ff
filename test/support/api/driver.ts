/** The suite's end of the probe: its cables, counters and control sockets. */
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { ethernet, numbered } from '../frames.ts';
import { eventually } from '../wait.ts';
import { Action, CONTROL_PORT, Field } from './protocol.ts';

/** Few enough frames in flight that no queue overflows, so that any loss is a fault. */
const WINDOW = 16;
const PATIENCE_MS = 60_000;
const MARK = Buffer.from('88b5c0de', 'hex');

/** Where the fields are in a frame, whatever was put before them or taken away. */
const fieldsOf = (frame) => frame.indexOf(MARK) + 2;
export const serialOf = (frame) => frame.readUInt32BE(fieldsOf(frame) + Field.serial);
export const instanceOf = (frame) => frame[fieldsOf(frame) + Field.instance];

export class Driver {
  #serial = 0xc0de_0000;
  #controlPorts = [];

  static async attach(machine) {
    const driver = new Driver(machine);
    for (let instance = 0; instance < machine.board.app.instances; instance++) {
      driver.#controlPorts.push(await machine.forward(CONTROL_PORT + instance));
    }
    await driver.untilLinked();
    return driver;
  }

  constructor(machine) {
    this.machine = machine;
  }

  request(action, { length = 60, argument = 0, ...options } = {}) {
    this.#serial = 0xc0de_0000 + ((this.#serial + 1) & 0xffff);
    const frame = numbered(this.#serial, length, options);
    const fields = ethernet(options).length;
    frame[fields + Field.action] = Action[action];
    frame[fields + Field.instance] = 0;
    frame.writeUInt16BE(argument, fields + Field.argument);
    return frame;
  }

  /** Sends each request into `from`, and returns the answers that come out of `to`, as they came. */
  async exchange(requests, { from = 'inside', to = 'outside', count = requests.length } = {}) {
    const { cables } = this.machine;
    const serials = new Set(requests.map(serialOf));
    const answers = [];
    const listen = (frame) => {
      if (!frame.includes(MARK) || !serials.has(serialOf(frame))) return;
      const next = requests[WINDOW + answers.length];
      answers.push(Buffer.from(frame));
      if (next) cables[from].send(next);
    };
    cables[to].on('frame', listen);
    try {
      for (const frame of requests.slice(0, WINDOW)) cables[from].send(frame);
      await eventually(() => assert.equal(answers.length, count, 'answers'), PATIENCE_MS);
      return answers;
    } finally {
      cables[to].off('frame', listen);
    }
  }

  /** Each request must be answered by what `expected` makes of it, and in order within an instance. */
  async expect(requests, expected = (frame) => frame, { ordered = true, ...route } = {}) {
    const answers = await this.exchange(requests, route);
    const places = new Map(requests.map((frame, place) => [serialOf(frame), place]));
    const latest = [];
    for (const answer of answers) {
      const [place, instance] = [places.get(serialOf(answer)), instanceOf(answer)];
      assert(places.delete(serialOf(answer)), 'a frame came twice');
      assert(!ordered || place > (latest[instance] ?? -1), `frame ${place} was overtaken`);
      latest[instance] = place;
      answer[fieldsOf(answer) + Field.instance] = 0;
      assert.equal(answer.toString('hex'), expected(requests[place], place).toString('hex'));
    }
  }

  /** Waits until frames cross both ways, as they do some time after a link comes up. */
  async untilLinked() {
    const { inside, outside } = this.machine.cables;
    for (const [from, to] of [
      [inside, outside],
      [outside, inside],
    ]) {
      await eventually(async () => {
        const request = this.request('forward');
        const answer = to.next(
          (frame) => frame.includes(MARK) && serialOf(frame) === serialOf(request),
          1000,
        );
        from.send(request);
        assert(await answer, `no frame crosses from ${from.role}`);
      });
    }
  }

  /** Runs `work`, and waits for counters to have grown by exactly these amounts. */
  async counting(growth, work) {
    const before = await this.settledCounters();
    await work();
    await eventually(async () => {
      const { counters } = await this.machine.status();
      const grown = Object.keys(growth).map((name) => [name, counters[name] - before[name]]);
      assert.deepEqual(Object.fromEntries(grown), growth);
    }, PATIENCE_MS);
  }

  /** The counters, once every instance has reported since the call. */
  async settledCounters() {
    const marks = (await this.askAll('mark')).reduce((sum, count) => sum + count);
    return await eventually(async () => {
      const { counters } = await this.machine.status();
      assert.equal(counters.probe_marks, marks);
      return counters;
    });
  }

  async ask(question, instance = 0) {
    const socket = connect(this.#controlPorts[instance], '127.0.0.1');
    socket.setTimeout(PATIENCE_MS, () => socket.destroy(new Error(`no answer to "${question}"`)));
    socket.write(`${question}\n`);
    return JSON.parse(await text(socket));
  }

  async askAll(question) {
    const answers = [];
    for (const instance of this.#controlPorts.keys()) answers.push(await this.ask(question, instance));
    return answers;
  }
}
