/** What the page shows, and the form and links that choose it. */
import { BadInput } from '../../lib/config/errors.ts';
import { type Calendar, type CalendarUnit, DAY, MINUTE } from '../calendar.ts';
import { parseQuery, type Query, type QueryText } from '../query.ts';
import { parseStep, type Range, type Step, Steps } from '../steps.ts';
import { type Html, html } from './html.ts';

const CLOCK_STEPS = [1, 5, 15, 30, 60, 180, 360, 720].map((minutes) => minutes * MINUTE);
const USUAL_BARS = 50;
const MAX_BARS = 1000;
/** A longer range is shown by months. */
const MOST_DAYS = 100;

const OFFERED_STEPS = { '': 'automatic', '1h': 'hour', day: 'day', month: 'month' };
const OFFERED_RANGES: [name: string, unit: CalendarUnit, back: number][] = [
  ['Today', 'day', 0],
  ['Yesterday', 'day', 1],
  ['This month', 'month', 0],
  ['Last month', 'month', 1],
];

/** `chosenStep` is as the operator wrote it, and empty when the page chose. */
export type View = Query & Range & { step: Step; chosenStep: string };

function stepFor(length: number): Step {
  if (length > MOST_DAYS * DAY)
    return { unit: 'month', count: Math.ceil(length / (MAX_BARS * 28 * DAY)), aligned: true };
  return CLOCK_STEPS.find((step) => step >= length / USUAL_BARS) ?? parseStep('day');
}

/** The last day, unless the query says otherwise. */
export function viewOf(text: QueryText, usualZone: string): View {
  const query = parseQuery({ ...text, user: text.user?.trim() || undefined }, usualZone);
  const to = query.to ?? Math.ceil(Math.max(Date.now(), (query.from ?? 0) + 1) / (30 * MINUTE)) * 30 * MINUTE;
  const from = query.from ?? to - DAY;
  const step = query.step ?? stepFor(to - from);
  if (new Steps(query.calendar, step, from).indexOf(to - 1) >= MAX_BARS)
    throw new BadInput(`The chart holds ${MAX_BARS} bars: take a longer step.`);
  return { ...query, from, to, step, chosenStep: text.step ?? '' };
}

export function link(path: string, { from, to, calendar, user, chosenStep }: View): string {
  const parameters = {
    from: calendar.iso(from),
    to: calendar.iso(to),
    zone: calendar.zone,
    step: chosenStep,
    user,
  };
  const given = Object.entries(parameters).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return `${path}?${new URLSearchParams(given)}`;
}

/** A browser's field has no place for an offset, which a time that clocks show twice needs. */
function timeField(name: string, time: number, calendar: Calendar): Html {
  if (calendar.timesOf(calendar.wallOf(time)).length > 1)
    return html`<input name="${name}" value="${calendar.iso(time)}">`;
  return html`<input type="datetime-local" step="1" name="${name}" value="${calendar.text(time).replace(' ', 'T')}">`;
}

export function renderForm(view: View): Html {
  const { calendar, chosenStep } = view;
  const now = Date.now();
  const ranges = OFFERED_RANGES.map(([name, unit, back]) => {
    const range = { from: calendar.startOf(unit, now, -back), to: calendar.startOf(unit, now, 1 - back) };
    return html`<a href="${link('.', { ...view, ...range, chosenStep: '' })}">${name}</a>`;
  });
  const steps = Object.entries({ [chosenStep]: chosenStep, ...OFFERED_STEPS }).map(
    ([step, name]) => html`<option value="${step}" ${step === chosenStep ? 'selected' : ''}>${name}</option>`,
  );
  const zones = ['UTC', ...Intl.supportedValuesOf('timeZone')].map((zone) => html`<option value="${zone}">`);
  const exports = ['csv', 'jsonl', 'ipfix'].map(
    (format) => html`<a href="${link(`v1/usage.${format}`, view)}" download>${format}</a>`,
  );
  return html`<form>
    <label class="time">From ${timeField('from', view.from, calendar)}</label>
    <label class="time">To ${timeField('to', view.to, calendar)}</label>
    <label>Time zone <input class="short" name="zone" list="zones" value="${calendar.zone}"></label>
    <label>Step <select name="step">${steps}</select></label>
    <label>User <input class="short" type="search" name="user" value="${view.user ?? ''}" placeholder="everyone"></label>
    <button>Show</button><datalist id="zones">${zones}</datalist>
  </form>
  <nav><span>${ranges}</span><span>Export: ${exports}</span></nav>`;
}
