import { formatSize } from '../../lib/config/format-size.ts';
import type { Calendar } from '../calendar.ts';
import type { StoredGap } from '../store/counters.ts';
import type { Line } from '../store/usage.ts';
import { type Html, html } from './html.ts';

/** The plot stretches to any screen. Its labels are HTML, so that they keep their size. */
const WIDTH = 880;
const HEIGHT = 220;
/** style.css has this many colours. Smaller services share the last. */
const COLOURS = 8;

export interface Chart {
  from: number;
  to: number;
  calendar: Calendar;
  /** By time and service. */
  lines: Line[];
  /** The largest first. */
  services: string[];
  gaps: StoredGap[];
}

/** Stacked bars of bytes by service over time, with the gaps shaded. */
export function renderChart({ from, to, calendar, lines, services, gaps }: Chart): Html {
  const x = (time: number): number => (WIDTH * Math.min(Math.max(time - from, 0), to - from)) / (to - from);
  const rank = (line: Line): number => services.indexOf(line.service ?? '');
  const colour = (index: number): string => `c${Math.min(index, COLOURS - 1)}`;

  const heights = new Map<number, number>();
  const stacked = lines
    .toSorted((a, b) => rank(a) - rank(b))
    .map((line) => {
      heights.set(line.start, (heights.get(line.start) ?? 0) + Number(line.bytes));
      return { line, top: heights.get(line.start) as number };
    });
  const most = Math.max(1, ...heights.values());
  const y = (bytes: number): number => HEIGHT * (1 - bytes / most);

  const bars = stacked.map(({ line, top }) => {
    const width = (x(line.end) - x(line.start)) * 0.9;
    const height = y(0) - y(Number(line.bytes));
    return html`<rect class="bar ${colour(rank(line))}" x="${x(line.start)}" y="${y(top)}" width="${width}"
      height="${height}"><title>${calendar.text(line.start)} ${line.service ?? ''}: ${line.bytes} bytes</title></rect>`;
  });
  const shades = gaps.map(
    (gap) => html`<rect class="gap" x="${x(gap.start)}" y="0" height="${HEIGHT}"
      width="${Math.max(2, x(gap.end) - x(gap.start))}"><title>Gap on ${gap.counter}: ${gap.reason}</title></rect>`,
  );
  const levels = [most, most / 2, 0];
  const rulers = levels.map((bytes) => html`<line x1="0" x2="${WIDTH}" y1="${y(bytes)}" y2="${y(bytes)}"/>`);
  const sizes = levels.map((bytes) => html`<span>${formatSize(Math.round(bytes))}</span>`);
  const times = [from, to].map((time) => html`<span>${calendar.text(time).slice(0, -3)}</span>`);
  const legend = services.map((service, index) => html`<li class="${colour(index)}">${service}</li>`);
  return html`<div class="chart"><div class="sizes">${sizes}</div>
    <svg id="chart" viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img"
      aria-label="Bytes by service over time">${rulers}${shades}${bars}</svg>
    <div class="times">${times}</div></div>
    <ul class="legend">${legend}${gaps.length > 0 ? html`<li class="gap">gap</li>` : ''}</ul>`;
}
