/** The answer to GET /metrics. docs/operate/supervisor.md describes it. */
import type { PortStatus } from '../formats/port-status.ts';
import type { UpdateStatus } from '../formats/requests.ts';
import type { Counters, LinkState, Status } from '../formats/status.ts';

export const METRICS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';
const STATES: LinkState[] = ['inline', 'bypass', 'blocked'];
const PARTS = [
  'bypass',
  'clock',
  'config',
  'data',
  'disk',
  'management',
  'network',
  'ports',
  'syslog',
  'update',
  'watchdog',
];

export function sumCounters(instances: Counters[]): Counters {
  const sums = new Map<string, number>();
  for (const [name, value] of instances.flatMap((counters) => Object.entries(counters)))
    sums.set(name, (sums.get(name) ?? 0) + value);
  return Object.fromEntries(sums);
}

type Sample = [labels: Record<string, string>, value: number | boolean];

function labelText(labels: Record<string, string>): string {
  const quoted = (text: string): string => text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${quoted(value)}"`);
  return pairs.length > 0 ? `{${pairs.join(',')}}` : '';
}

function family(name: string, help: string, samples: Sample[] | number | undefined): string {
  if (samples === undefined) return '';
  const list: Sample[] = typeof samples === 'number' ? [[{}, samples]] : samples;
  return [
    `# HELP nettap_${name} ${help}\n`,
    `# TYPE nettap_${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}\n`,
    ...list.map(([labels, value]) => `nettap_${name}${labelText(labels)} ${Number(value)}\n`),
  ].join('');
}

function portFamilies({ ports = {} }: Status): string[] {
  const each = (read: (port: PortStatus) => number | boolean): Sample[] =>
    Object.entries(ports).map(([role, port]) => [{ role, interface: port.name }, read(port)]);
  const families: [name: string, help: string, read: Parameters<typeof each>[0]][] = [
    ['carrier', 'Whether the port has a carrier.', (port) => port.carrier],
    ['speed_bytes', "The port's speed in bytes a second, or 0.", (port) => ((port.speed ?? 0) * 1e6) / 8],
    ['stalled', 'Whether the port has stopped with frames waiting.', (port) => port.stalled],
    ['resets_total', 'Resets after a stall.', (port) => port.resets],
    ['missed_total', 'Frames for which the adapter had no room.', (port) => port.missed],
    ['receive_errors_total', 'Frames dropped as damaged or too long.', (port) => port.receiveErrors],
    ['send_dropped_total', 'Frames that the driver did not send.', (port) => port.sendDropped],
    ['send_errors_total', 'Frames that the adapter failed to send.', (port) => port.sendErrors],
  ];
  return families.map(([name, help, read]) => family(`port_${name}`, help, each(read)));
}

function updateFamilies({ state, last, channelSilence }: UpdateStatus): string[] {
  return [
    family('update_info', 'What the update agent is doing.', [[{ state }, 1]]),
    family('update_rolled_back', 'Whether the last attempt was rolled back.', [
      [{}, last?.result === 'rolled-back'],
    ]),
    family('channel_silence_seconds', 'Time since the channel last answered, or since boot.', channelSilence),
  ];
}

/** Prometheus's text format. Each process has its own series, so that one's restart reads as a counter reset. */
export function metrics(status: Status, instances: Counters[], update?: UpdateStatus): string {
  const { version, slot, board, unit, app, watchdog } = status;
  const states = STATES.map((state): Sample => [{ state }, state === status.state]);
  const problems = PARTS.map((part): Sample => [{ part }, part in status.problems]);
  const counters = instances.flatMap((values, index) =>
    Object.entries(values).map(([name, value]): Sample => [{ name, process: String(index) }, value]),
  );
  return [
    family('info', 'What the appliance runs.', [[{ version, slot, board, unit, app, watchdog }, 1]]),
    family('link_state', 'Whether the link is in this state.', states),
    family('uptime_seconds', 'Time since the supervisor started.', status.uptime),
    family('inline_seconds', 'Time since the link last went inline, or 0.', status.inlineFor),
    family('boots_total', 'Boots since the card was flashed.', status.boots),
    family('last_reset_info', 'Why the last boot ended.', [[{ cause: status.lastReset.cause }, 1]]),
    family('app_failures_total', 'Crashes and hangs of the application since boot.', status.failures),
    family('problem', 'Whether this part has a standing problem.', problems),
    family('data_size_bytes', 'Size of the data file system.', status.data.size),
    family('data_free_bytes', 'Free room in the data file system.', status.data.free),
    family('app_count_total', "The application's counters.", counters),
    family('time_seconds', "The unit's clock.", Date.now() / 1000),
    ...portFamilies(status),
    ...(update ? updateFamilies(update) : []),
  ].join('');
}
