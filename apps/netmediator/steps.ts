/** Cuts a range of time into the steps that each get a line. */
import { BadInput } from '../lib/config/errors.ts';
import { parseDuration } from '../lib/units.ts';
import { type Calendar, type CalendarUnit, DAY } from './calendar.ts';

/** Milliseconds, or so many days or months of the calendar. */
export type Step = number | CalendarStep;
interface CalendarStep {
  unit: CalendarUnit;
  count: number;
  /** Whether steps end at midnight, rather than at the time of day at which the range starts. */
  aligned: boolean;
}

export interface Range {
  from: number;
  to: number;
}

/** Over a century of days. */
const MAX_CALENDAR_STEPS = 50_000;

export function parseStep(text: string): Step {
  if (/\d\s*M\s*$/.test(text)) {
    throw new BadInput(`step is "${text}", which could be minutes or months. Write 1min or month.`);
  }
  const calendar = /^\s*(?:([1-9]\d{0,3})\s*)?(d|days?|mo|months?)\s*$/.exec(text.toLowerCase());
  if (calendar) {
    const [, count = 1, name] = calendar;
    return { unit: name.startsWith('d') ? 'day' : 'month', count: Number(count), aligned: name !== 'd' };
  }
  try {
    const step = parseDuration(text);
    if (step > 0 && Number.isSafeInteger(step)) return step;
  } catch {
    // The message below says what a step is.
  }
  throw new BadInput(`step is "${text}", which is no length of time such as 5m, 1h, day or month.`);
}

/** Steps are numbered from 0, which starts at `from`. */
export class Steps {
  private readonly calendar: Calendar;
  private readonly step: Step;
  private readonly from: number;
  private readonly starts = new Map<number, number>();

  constructor(calendar: Calendar, step: Step, from: number) {
    this.calendar = calendar;
    this.step = step;
    this.from = from;
  }

  /** Where an open range starts whose first record is at `time`. */
  static startBefore(calendar: Calendar, step: Step, time: number): number {
    if (typeof step !== 'number') return calendar.startOf(step.unit, time);
    const wall = calendar.wallOf(time);
    return time - (wall - Math.floor(wall / step) * step);
  }

  startOf(index: number): number {
    const { step, from } = this;
    if (typeof step === 'number') return from + index * step;
    const start = this.starts.get(index) ?? (index === 0 ? from : this.calendarStartOf(step, index));
    this.starts.set(index, start);
    return start;
  }

  /** The step in which a time at or after `from` lies. */
  indexOf(time: number): number {
    const { step, from } = this;
    if (typeof step === 'number') return Math.floor((time - from) / step);
    const usualDays = step.count * (step.unit === 'day' ? 1 : 365.2425 / 12);
    let index = Math.floor((time - from) / (usualDays * DAY)) + 2;
    while (index > 0 && this.startOf(index) > time) index--;
    return index;
  }

  /** An SQL expression for the step of the time in `column`, which lies between `first` and `last`. */
  sql(column: string, first: number, last: number): string {
    const { step, from } = this;
    if (typeof step === 'number') return `(${column} - (${from})) / ${step}`;
    const [low, high] = [this.indexOf(first), this.indexOf(last)];
    if (high - low > MAX_CALENDAR_STEPS) {
      throw new BadInput(
        `The records span over ${MAX_CALENDAR_STEPS} steps: give from and to, or a longer step.`,
      );
    }
    return this.bisection(column, low, high);
  }

  private bisection(column: string, low: number, high: number): string {
    if (low >= high) return String(low);
    const middle = Math.ceil((low + high) / 2);
    const [before, after] = [this.bisection(column, low, middle - 1), this.bisection(column, middle, high)];
    return `CASE WHEN ${column} < ${this.startOf(middle)} THEN ${before} ELSE ${after} END`;
  }

  private calendarStartOf({ unit, count, aligned }: CalendarStep, index: number): number {
    const { calendar, from } = this;
    if (aligned || calendar.startOf('day', from) === from) return calendar.startOf(unit, from, index * count);
    return calendar.firstTimeOf(calendar.wallOf(from) + index * count * DAY);
  }
}
