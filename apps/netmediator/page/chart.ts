import { formatSize } from '../../lib/config/format-size.ts';
import type { StoredGap } from '../store/counters.ts';
import type { Line } from '../store/usage.ts';
import { type Html, html, timeText } from './html.ts';

const WIDTH = 960;
const HEIGHT = 260;
const PLOT = { left: 70, top: 10, width: 880, height: 220 };
/** style.css has this many colours. Smaller services share the last. */
const COLOURS = 8;

export interface Chart {
  from: number;
  to: number;
  /** By time and service. */
  lines: Line[];
  /** The largest first. */
  services: string[];
  gaps: StoredGap[];
}

/** Stacked bars of bytes by service over time, with the gaps shaded. */
export function renderChart({ from, to, lines, services, gaps }: Chart): Html {
  const x = (time: number): number =>
    PLOT.left + (PLOT.width * Math.min(Math.max(time - from, 0), to - from)) / (to - from);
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
  const y = (bytes: number): number => PLOT.top + PLOT.height * (1 - bytes / most);

  const bars = stacked.map(({ line, top }) => {
    const width = (x(line.end) - x(line.start)) * 0.9;
    const height = y(0) - y(Number(line.bytes));
    return html`<rect class="bar ${colour(rank(line))}" x="${x(line.start)}" y="${y(top)}" width="${width}"
      height="${height}"><title>${timeText(line.start)} ${line.service ?? ''}: ${line.bytes} bytes</title></rect>`;
  });
  const shades = gaps.map(
    (gap) => html`<rect class="gap" x="${x(gap.start)}" y="${PLOT.top}" height="${PLOT.height}"
      width="${Math.max(2, x(gap.end) - x(gap.start))}"><title>Gap on ${gap.counter}: ${gap.reason}</title></rect>`,
  );
  const rulers = [0, most / 2, most].map(
    (bytes) => html`<line x1="${x(from)}" x2="${x(to)}" y1="${y(bytes)}" y2="${y(bytes)}"/>
      <text x="${PLOT.left - 8}" y="${y(bytes) + 4}" text-anchor="end">${formatSize(Math.round(bytes))}</text>`,
  );
  const ticks = ['start', 'middle', 'end'].map((anchor, index) => {
    const time = from + ((to - from) * index) / 2;
    return html`<text x="${x(time)}" y="${HEIGHT - 10}" text-anchor="${anchor}">${timeText(time)}</text>`;
  });
  const legend = services.map((service, index) => html`<li class="${colour(index)}">${service}</li>`);
  return html`<svg id="chart" viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="Bytes by service over time">
    ${rulers}${shades}${bars}${ticks}</svg>
    <ul class="legend">${legend}${gaps.length > 0 ? html`<li class="gap">gap</li>` : ''}</ul>`;
}
