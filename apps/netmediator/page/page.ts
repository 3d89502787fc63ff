/** The operators' page. It is made on the server and needs no script. */
import { formatSize } from '../../lib/config/format-size.ts';
import type { Calendar } from '../calendar.ts';
import type { Config } from '../config.ts';
import type { Query, QueryText } from '../query.ts';
import { caveats } from '../store/caveats.ts';
import { type CounterState, counterStates, gaps, type StoredGap } from '../store/counters.ts';
import type { Sql } from '../store/database.ts';
import { type Line, usage } from '../store/usage.ts';
import { renderChart } from './chart.ts';
import { type Content, type Html, html, table } from './html.ts';
import { link, renderForm, type View, viewOf } from './view.ts';

const SHOWN_USERS = 50;
const SHOWN_GAPS = 20;
const NO_USER = 'no known user';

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
      ? html`<a href="${link('.', { ...view, user })}"><bdi>${user}</bdi></a>`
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

function countersTable(states: CounterState[], calendar: Calendar): Html {
  const rows = states.map((one) => [
    one.counter,
    html`<b class="${one.state === 'reporting' ? 'good' : 'bad'}">${one.state}</b>`,
    calendar.text(one.lastSeen),
    calendar.text(one.completeUntil),
    one.sessions.toLocaleString('en'),
    troublesOf(one) && html`<span class="bad">${troublesOf(one)}</span>`,
  ]);
  const headings = ['Counter', 'State', 'Last seen', 'Complete until', 'Sessions', 'Trouble'];
  return table('counters', headings, rows, 'No counter has reported yet.');
}

function gapsTable(found: StoredGap[], calendar: Calendar): Html {
  const rows = found
    .slice(-SHOWN_GAPS)
    .map(({ counter, start, end, reason }) => [
      counter,
      calendar.text(start),
      `${((end - start) / 1000).toFixed(1)} s`,
      reason,
    ]);
  return table('gaps', ['Counter', 'From', 'Length', 'Reason'], rows.reverse(), 'No gaps in this range.');
}

function caveatList(notes: string[]): Content {
  if (notes.length === 0) return '';
  return html`<div id="caveats"><b>This range is incomplete.</b><ul>${notes.map((note) => html`<li>${note}</li>`)}</ul></div>`;
}

export async function renderPage(sql: Sql, config: Config, text: QueryText): Promise<string> {
  const view = viewOf(text, config.zone);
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
${renderForm(view)}
<h2>Usage of <bdi>${view.user ?? 'everyone'}</bdi></h2>
<p id="totals">${size(total(billed))} billed, ${size(total(excluded))} excluded by rules,
  ${size(total(duplicate))} seen by a second counter.</p>
${caveatList(await caveats(sql, config, view))}
${renderChart({ ...view, lines: bars, services: services.map(([service]) => service), gaps: found })}
<h2>Counters</h2>
${countersTable(await counterStates(sql, config), view.calendar)}
<h2>Services</h2>
${table('services', ['Service', ...USAGE_HEADINGS], serviceRows, 'No usage in this range.')}
<h2>Largest users</h2>
${usersTable(users, view)}
<h2>Latest gaps</h2>
${gapsTable(found, view.calendar)}
</html>
`.text;
}
