/** The operators' page. It is made on the server and needs no script. */
import { BadInput } from '../../lib/config/errors.ts';
import { formatSize } from '../../lib/config/format-size.ts';
import type { Config } from '../config.ts';
import { parseQuery, type Query, type QueryText } from '../query.ts';
import { type CounterState, counterStates, gaps, type StoredGap } from '../store/counters.ts';
import type { Sql } from '../store/database.ts';
import { type Line, usage } from '../store/usage.ts';
import { renderChart } from './chart.ts';
import { type Content, type Html, html, table, timeText } from './html.ts';

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const STEPS = [1, 5, 15, 30, 60, 180, 360, 720].map((minutes) => minutes * MINUTE);
const USUAL_BARS = 50;
const MAX_BARS = 1000;
const SHOWN_USERS = 50;
const SHOWN_GAPS = 20;
const NO_USER = 'no known user';

type View = Query & { from: number; to: number; step: number };

/** The last day, unless the query says otherwise. */
function viewOf(text: QueryText): View {
  const query = parseQuery({ ...text, user: text.user?.trim() || undefined });
  const to = query.to ?? Math.ceil(Math.max(Date.now(), (query.from ?? 0) + 1) / (30 * MINUTE)) * 30 * MINUTE;
  const from = query.from ?? to - DAY;
  const least = (to - from) / USUAL_BARS;
  const step = query.step ?? STEPS.find((length) => length >= least) ?? Math.ceil(least / DAY) * DAY;
  if ((to - from) / step > MAX_BARS)
    throw new BadInput(`The chart holds ${MAX_BARS} bars: take a longer step.`);
  return { ...query, from, to, step };
}

function link(path: string, view: View, user: string | undefined): string {
  const range = { from: new Date(view.from).toJSON(), to: new Date(view.to).toJSON() };
  return `${path}?${new URLSearchParams(user === undefined ? range : { ...range, user })}`;
}

function total(lines: Line[], measure: 'bytes' | 'packets' | 'flows' = 'bytes'): bigint {
  return lines.reduce((sum, line) => sum + line[measure], 0n);
}

function size(bytes: bigint): Html {
  return html`<data value="${bytes}" title="${bytes} bytes">${formatSize(Number(bytes))}</data>`;
}

const USAGE_HEADINGS = ['Up', 'Down', 'Total', 'Packets', 'Flows'];

function usageCells(lines: Line[]): Content[] {
  const going = (direction: string): Line[] => lines.filter((line) => line.direction === direction);
  const sizes = [going('up'), going('down'), lines].map((part) => size(total(part)));
  return [...sizes, total(lines, 'packets').toLocaleString('en'), total(lines, 'flows').toLocaleString('en')];
}

/** The lines of each service, the largest first. */
function byService(lines: Line[]): [string, Line[]][] {
  const services = [...Map.groupBy(lines, (line) => line.service ?? '')];
  return services.sort(([, a], [, b]) => Number(total(b) - total(a)));
}

/** The lines of each of the largest users. They come in order of user, so few are held at once. */
async function largestUsers(lines: AsyncIterable<Line>): Promise<Line[][]> {
  const users: { lines: Line[]; bytes: bigint }[] = [];
  const prune = (): unknown => users.sort((a, b) => Number(b.bytes - a.bytes)).splice(SHOWN_USERS);
  for await (const line of lines) {
    if (users.length === 0 || users[users.length - 1].lines[0].user !== line.user) {
      if (users.length >= SHOWN_USERS * 10) prune();
      users.push({ lines: [], bytes: 0n });
    }
    users[users.length - 1].lines.push(line);
    users[users.length - 1].bytes += line.bytes;
  }
  prune();
  return users.map((user) => user.lines);
}

function usersTable(users: Line[][], view: View): Html {
  const rows = users.map((lines) => {
    const [{ user }] = lines;
    const name = user
      ? html`<a href="${link('.', view, user)}"><bdi>${user}</bdi></a>`
      : html`<i>${NO_USER}</i>`;
    const services = byService(lines).slice(0, 3);
    return [name, ...usageCells(lines), services.map(([service]) => service).join(', ')];
  });
  return table('users', ['User', ...USAGE_HEADINGS, 'Mostly'], rows, 'No usage in this range.');
}

function troublesOf({ spooled, missing, damaged, overloaded, durable }: CounterState): string {
  const counts = { 'batches spooled': spooled, 'batches missing': missing, 'batches damaged': damaged };
  const troubles = Object.entries({ ...counts, 'overloaded periods': overloaded })
    .filter(([, count]) => count > 0)
    .map(([what, count]) => `${what}: ${count}`);
  return [...troubles, ...(durable ? [] : ['no data partition'])].join(', ');
}

function countersTable(states: CounterState[]): Html {
  const rows = states.map((one) => [
    one.counter,
    html`<b class="${one.state === 'reporting' ? 'good' : 'bad'}">${one.state}</b>`,
    timeText(one.lastSeen),
    timeText(one.completeUntil),
    one.sessions.toLocaleString('en'),
    html`<span class="bad">${troublesOf(one)}</span>`,
  ]);
  const headings = ['Counter', 'State', 'Last seen', 'Complete until', 'Sessions', 'Trouble'];
  return table('counters', headings, rows, 'No counter has reported yet.');
}

function gapsTable(found: StoredGap[]): Html {
  const rows = found
    .slice(-SHOWN_GAPS)
    .map(({ counter, start, end, reason }) => [
      counter,
      timeText(start),
      `${((end - start) / 1000).toFixed(1)} s`,
      reason,
    ]);
  return table('gaps', ['Counter', 'From', 'Length', 'Reason'], rows.reverse(), 'No gaps in this range.');
}

function form(view: View): Html {
  const field = (time: number): string => timeText(time).replace(' ', 'T');
  const exports = ['csv', 'jsonl', 'ipfix'].map(
    (format) => html` <a href="${link(`v1/usage.${format}`, view, view.user)}" download>${format}</a>`,
  );
  return html`<form>
    <label>From (UTC) <input type="datetime-local" step="1" name="from" value="${field(view.from)}"></label>
    <label>To <input type="datetime-local" step="1" name="to" value="${field(view.to)}"></label>
    <label>User <input type="search" name="user" value="${view.user ?? ''}" placeholder="everyone"></label>
    <button>Show</button><span class="exports">Export:${exports}</span>
  </form>`;
}

export async function renderPage(sql: Sql, config: Config, text: QueryText): Promise<string> {
  const view = viewOf(text);
  const read = (query: Partial<Query>): AsyncIterable<Line> => usage(sql, config, { ...view, ...query });
  const lines: Line[] = [];
  for await (const line of read({ by: ['service', 'direction'], all: true })) lines.push(line);
  const { billed = [], excluded = [], duplicate = [] } = Object.groupBy(lines, (line) => line.verdict);
  const services = byService(billed);
  const bars = services.flatMap(([, own]) =>
    [...Map.groupBy(own, (line) => line.start).values()].map((part) => ({ ...part[0], bytes: total(part) })),
  );
  const users = await largestUsers(
    read({ by: ['user', 'service', 'direction'], step: undefined, all: false }),
  );
  const found = await gaps(sql, view);
  const serviceRows = services.map(([service, own]) => [service, ...usageCells(own)]);

  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>NetMediator</title>
<link rel="stylesheet" href="style.css">
<h1><a href=".">NetMediator</a></h1>
${form(view)}
<h2>Usage of <bdi>${view.user ?? 'everyone'}</bdi></h2>
<p id="totals">${size(total(billed))} billed, ${size(total(excluded))} excluded by rules,
  ${size(total(duplicate))} seen by a second counter.</p>
${renderChart({ ...view, lines: bars, services: services.map(([service]) => service), gaps: found })}
<h2>Counters</h2>
${countersTable(await counterStates(sql, config))}
<h2>Services</h2>
${table('services', ['Service', ...USAGE_HEADINGS], serviceRows, 'No usage in this range.')}
<h2>Largest users</h2>
${usersTable(users, view)}
<h2>Latest gaps</h2>
${gapsTable(found)}
</html>
`.text;
}
