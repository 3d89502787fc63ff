/** What to report, as the command line and URLs both say it. */

import { BadInput } from '../lib/config/errors.ts';
import { didYouMean } from '../lib/config/suggest.ts';
import { parseDuration } from '../lib/units.ts';

export const DIMENSIONS = ['user', 'service', 'class', 'direction', 'counter'] as const;
export type Dimension = (typeof DIMENSIONS)[number];
const USUAL_DIMENSIONS = 'user,service,class,direction';

/** A record is in the range when its period starts at or after `from` and before `to`. */
export interface Query {
  from?: number;
  to?: number;
  /** One line for each such time from `from` on. Without it, one for the whole range. */
  step?: number;
  by: Dimension[];
  /** Empty for traffic of no known user. */
  user?: string;
  /** Also report what is not billed. */
  all: boolean;
}

export type QueryText = Partial<Record<'from' | 'to' | 'step' | 'by' | 'user', string>> & { all?: boolean };

const TIME = /^(\d{4}-\d\d)(-\d\d)?(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:\d\d)?)?$/i;

/** ISO 8601 only, since 01/02 is ambiguous. With no offset it is UTC, wherever the mediator runs. */
export function parseTime(name: string, text: string): number {
  const [, month, day = '-01', clock = '00:00', zone = 'Z'] = TIME.exec(text.trim()) ?? [];
  const time = Date.parse(`${month}${day}T${clock}${zone.toUpperCase()}`);
  // Date.parse takes 30 February for 2 March.
  if (!month || Number.isNaN(time) || !new Date(`${month}${day}`).toJSON().startsWith(month)) {
    throw new BadInput(
      `${name} is "${text}", which is no time such as 2026-11-01 or 2026-11-01T00:00+01:00.`,
    );
  }
  return time;
}

function parseStep(text: string): number {
  try {
    const step = parseDuration(text);
    if (step > 0 && Number.isSafeInteger(step)) return step;
  } catch {
    // The message below says what a step is.
  }
  throw new BadInput(`step is "${text}", which is no length of time such as 5m, 1h or 1d.`);
}

export function oneOf<Name extends string>(what: string, text: string, names: readonly Name[]): Name {
  const name = names.find((known) => known === text.trim().toLowerCase());
  if (name) return name;
  const help = didYouMean(text, [...names]) || ` Choose from ${names.join(', ')}.`;
  throw new BadInput(`There is no ${what} "${text}".${help}`);
}

export function parseQuery({ from, to, step, by = USUAL_DIMENSIONS, user, all = false }: QueryText): Query {
  const chosen = by.split(',').flatMap((name) => (name.trim() ? oneOf('column', name, DIMENSIONS) : []));
  const query = {
    from: from ? parseTime('from', from) : undefined,
    to: to ? parseTime('to', to) : undefined,
    step: step ? parseStep(step) : undefined,
    by: DIMENSIONS.filter((name) => chosen.includes(name)),
    user,
    all,
  };
  if (Number(query.from) >= Number(query.to)) throw new BadInput(`from (${from}) must be before to (${to}).`);
  if (user?.includes('\0')) throw new BadInput('No user has a zero byte in their name.');
  return query;
}
