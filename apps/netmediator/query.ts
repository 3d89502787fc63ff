/** What to report, as the command line and URLs both say it. */

import { BadInput } from '../lib/config/errors.ts';
import { didYouMean } from '../lib/config/suggest.ts';
import { Calendar } from './calendar.ts';
import { parseStep, type Step } from './steps.ts';

export const DIMENSIONS = ['user', 'service', 'class', 'direction', 'counter'] as const;
export type Dimension = (typeof DIMENSIONS)[number];
const USUAL_DIMENSIONS = 'user,service,class,direction';

/** A record is in the range when its period starts at or after `from` and before `to`. */
export interface Query {
  from?: number;
  to?: number;
  /** One line for each such time from `from` on. Without it, one for the whole range. */
  step?: Step;
  calendar: Calendar;
  by: Dimension[];
  /** Empty for traffic of no known user. */
  user?: string;
  /** Also report what is not billed. */
  all: boolean;
}

export const PARAMETERS = ['from', 'to', 'step', 'zone', 'by', 'user'] as const;
export type QueryText = Partial<Record<(typeof PARAMETERS)[number], string>> & { all?: boolean };

const TIME = /^(\d{4}-\d\d)(-\d\d)?(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:\d\d)?)?$/i;

/** ISO 8601 only, since 01/02 is ambiguous. With no offset it is in the calendar's zone, never the machine's. */
export function parseTime(name: string, text: string, calendar = new Calendar('UTC')): number {
  const [, month, day = '-01', clock, offset] = TIME.exec(text.trim()) ?? [];
  const time = Date.parse(`${month}${day}T${clock ?? '00:00'}${offset?.toUpperCase() ?? 'Z'}`);
  // Date.parse takes 30 February for 2 March.
  if (!month || Number.isNaN(time) || !new Date(`${month}${day}`).toJSON().startsWith(month)) {
    throw new BadInput(
      `${name} is "${text}", which is no time such as 2026-11-01 or 2026-11-01T00:00+01:00.`,
    );
  }
  if (offset) return time;
  if (!clock) return calendar.firstTimeOf(time);
  const times = calendar.timesOf(time);
  if (times.length === 1) return times[0];
  if (times.length === 0) throw new BadInput(`${name} is "${text}", which clocks in ${calendar.zone} skip.`);
  const offsets = times.map((one) => calendar.offsetText(one)).join(' or ');
  throw new BadInput(`${name} is "${text}", which clocks in ${calendar.zone} show twice. Add ${offsets}.`);
}

export function oneOf<Name extends string>(what: string, text: string, names: readonly Name[]): Name {
  const name = names.find((known) => known === text.trim().toLowerCase());
  if (name) return name;
  const help = didYouMean(text, [...names]) || ` Choose from ${names.join(', ')}.`;
  throw new BadInput(`There is no ${what} "${text}".${help}`);
}

/** `usualZone` is for a query that names none. */
export function parseQuery(text: QueryText, usualZone = 'UTC'): Query {
  const { from, to, step, zone, by = USUAL_DIMENSIONS, user, all = false } = text;
  const calendar = new Calendar(zone || usualZone);
  const chosen = by.split(',').flatMap((name) => (name.trim() ? oneOf('column', name, DIMENSIONS) : []));
  const query = {
    from: from ? parseTime('from', from, calendar) : undefined,
    to: to ? parseTime('to', to, calendar) : undefined,
    step: step ? parseStep(step) : undefined,
    calendar,
    by: DIMENSIONS.filter((name) => chosen.includes(name)),
    user,
    all,
  };
  if (Number(query.from) >= Number(query.to)) throw new BadInput(`from (${from}) must be before to (${to}).`);
  if (user?.includes('\0')) throw new BadInput('No user has a zero byte in their name.');
  return query;
}
