/** Inline must mean that frames can cross: notices lost carriers, passes them on, and resets stalled ports. */
import { backOff } from '../../apps/lib/back-off.ts';
import { counterPrefix } from '../../apps/lib/runtime/backend.ts';
import type { Board } from '../../boards/board.ts';
import { PACKET_PATHS, type PortStatus } from '../formats/port-status.ts';
import type { Counters } from '../formats/status.ts';
import type { EventLog } from '../services/events.ts';
import type { Init } from './init.ts';
import { type Adapter, parseAdapter, StallDetector } from './stall-detector.ts';

/** Init samples each port once a second. Copper ports need up to 10 s to negotiate. */
const NEGOTIATION_SAMPLES = 12;
/** After this long without a stall, the next one counts as the first. */
const STEADY_SAMPLES = 60;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;

export interface PortMonitorOptions {
  init: Init;
  log: EventLog;
  board: Pick<Board, 'ports' | 'mode' | 'links'>;
  /** The last report of each instance of the application. */
  counters(): Counters[];
}

class Port {
  readonly role: string;
  readonly name: string;
  adapter: Adapter = parseAdapter('');
  detector = new StallDetector();
  /** The reports that the detector has seen last. */
  reports: Counters[] = [];
  /** Samples that it may still take to find its carrier. */
  negotiating = NEGOTIATION_SAMPLES;
  /** Taken down to pass its partner's loss on. */
  disabled = false;
  problem: string | undefined;
  /** From a stall until frames move again, or a minute has passed with none waiting. */
  stalled = false;
  resets = 0;
  stallsInARow = 0;
  samplesSinceStall = 0;

  constructor(role: string, name: string) {
    this.role = role;
    this.name = name;
  }
}

export class PortMonitor {
  readonly #options: PortMonitorOptions;
  readonly #ports: Port[];
  /** Out of the link, a relay has taken the cables from the ports, so their state means nothing. */
  #inline = false;
  #reported: string | undefined;

  constructor(options: PortMonitorOptions) {
    const { management: _, ...tapped } = options.board.ports;
    this.#options = options;
    this.#ports = Object.entries(tapped).map(([role, name]) => new Port(role, name));
    options.init.on('link', (state) => this.#linkChanged(state === 'inline'));
    options.init.on('leaving', () => this.#linkChanged(false));
    options.init.on('port', (name, figures) => {
      const port = this.#ports.find((candidate) => candidate.name === name);
      if (port) this.#sample(port, parseAdapter(figures));
    });
  }

  status(): Record<string, PortStatus> {
    const [report = {}] = this.#options.counters();
    const entries = this.#ports.map(({ role, name, adapter, disabled, stalled, resets }) => {
      const { arrived: _arrived, departed: _departed, ...figures } = adapter;
      const speed = (adapter.carrier && adapter.speed) || undefined;
      const path = PACKET_PATHS.find((kind) => `${counterPrefix(role)}_rx_${kind}` in report);
      return [role, { name, ...figures, speed, path, disabled, stalled, resets }];
    });
    return Object.fromEntries(entries);
  }

  /** The roles of the ports that can carry frames. */
  working(): string[] {
    return this.#ports.filter(({ adapter, stalled }) => adapter.carrier && !stalled).map(({ role }) => role);
  }

  #linkChanged(inline: boolean): void {
    this.#inline = inline;
    for (const port of this.#ports) {
      port.negotiating = NEGOTIATION_SAMPLES;
      port.detector = new StallDetector();
      if (!inline) this.#setDisabled(port, false);
    }
  }

  #sample(port: Port, adapter: Adapter): void {
    port.adapter = adapter;
    if (!this.#inline || port.disabled) return;
    port.negotiating = adapter.carrier ? 0 : Math.max(0, port.negotiating - 1);
    if (port.negotiating > 0) return;
    if (adapter.carrier) this.#checkFlow(port);
    else port.detector = new StallDetector();
    if (!adapter.carrier) port.problem = 'has no carrier';
    else if (!port.stalled) port.problem = undefined;
    const partner = this.#partnerOf(port);
    if (partner && this.#inline) this.#setDisabled(partner, !adapter.carrier);
    this.#report();
  }

  #partnerOf({ role }: Port): Port | undefined {
    const { mode, links } = this.#options.board;
    const other = { inside: 'outside', outside: 'inside' }[role];
    return mode === 'bridge' && links.propagate ? this.#ports.find((port) => port.role === other) : undefined;
  }

  #setDisabled(port: Port, disabled: boolean): void {
    if (port.disabled === disabled) return;
    Object.assign(port, { disabled, negotiating: NEGOTIATION_SAMPLES, detector: new StallDetector() });
    this.#options.init.switchPort(port.name, !disabled);
    const what = disabled ? 'is taken down, so that its neighbour sees the loss too' : 'is up again';
    this.#options.log.add('ports', `${port.role} (${port.name}) ${what}`);
  }

  #checkFlow(port: Port): void {
    const reports = this.#options.counters();
    // Samples can reach a busy supervisor in a burst, ahead of the reports that show progress.
    if (reports.some((report, index) => report === port.reports[index])) return;
    port.reports = reports;
    const count = (name: string): number =>
      reports.reduce((sum, report) => sum + (report[`${counterPrefix(port.role)}_${name}`] ?? 0), 0);
    const flow = port.detector.sample(port.adapter, {
      taken: count('rx_packets') + count('rx_dropped'),
      sent: count('tx_packets'),
      refused: count('tx_dropped'),
    });
    if (flow === 'receiving' || flow === 'sending') return void this.#reset(port, flow);
    const steady = ++port.samplesSinceStall >= STEADY_SAMPLES;
    if (steady) port.stallsInARow = 0;
    if (steady || flow === 'moving') port.stalled = false;
  }

  /** The pause grows while resets do not help, so that such a link is mostly left to the bypass. */
  async #reset(port: Port, direction: string): Promise<void> {
    const { init } = this.#options;
    const pause = backOff(FIRST_PAUSE_MS, port.stallsInARow++, LONGEST_PAUSE_MS);
    Object.assign(port, { stalled: true, samplesSinceStall: 0, resets: port.resets + 1 });
    port.problem = `stopped ${direction} with frames waiting, and was reset`;
    this.#inline = false;
    await init.hold(`the port ${port.name} stalled`, port.name);
    init.switchPort(port.name, false);
    init.switchPort(port.name, true);
    setTimeout(() => init.release(port.name), pause).unref();
  }

  #report(): void {
    const { log } = this.#options;
    const troubled = this.#ports.filter(({ problem }) => problem);
    const message = troubled.map(({ role, name, problem }) => `${role} (${name}) ${problem}`).join('; ');
    if (message) log.problem('ports', message);
    else if (this.#reported && log.problems.delete('ports')) log.add('ports', 'every port works again');
    this.#reported = message;
  }
}
