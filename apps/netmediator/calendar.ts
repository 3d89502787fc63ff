import { BadInput } from '../lib/config/errors.ts';
import { didYouMean } from '../lib/config/suggest.ts';

export const MINUTE = 60_000;
export const DAY = 1440 * MINUTE;

export type CalendarUnit = 'day' | 'month';

/** What a clock on the wall shows, as the time at which a clock in UTC shows the same. */
export type Wall = number;

function formatOf(zone: string): Intl.DateTimeFormat {
  try {
    return new Intl.DateTimeFormat('en', { timeZone: zone, timeZoneName: 'longOffset' });
  } catch {
    const help = didYouMean(zone, Intl.supportedValuesOf('timeZone')) || ' Give one such as Europe/Berlin.';
    throw new BadInput(`There is no time zone "${zone}".${help}`);
  }
}

/** Days, months and clock times in one time zone. */
export class Calendar {
  readonly zone: string;
  /** Undefined in UTC, which needs no look-ups. */
  private readonly format: Intl.DateTimeFormat | undefined;

  constructor(zone: string) {
    const name = zone.trim();
    const isUtc = /^(UTC|GMT|Z)$/i.test(name);
    // CST is in China, Cuba and Chicago, and leaves open whether summer time applies.
    if (!isUtc && /^[a-z]{2,4}$/i.test(name)) {
      throw new BadInput(
        `The time zone "${name}" could be read in several ways. Give one such as Europe/Berlin.`,
      );
    }
    this.zone = isUtc ? 'UTC' : name;
    this.format = isUtc ? undefined : formatOf(name);
  }

  /** As "+01:00", or "Z" in UTC. */
  offsetText(time: number): string {
    if (!this.format) return 'Z';
    return /GMT([+-]\d\d:\d\d)/.exec(this.format.format(time))?.[1] ?? '+00:00';
  }

  wallOf(time: number): Wall {
    return time - Date.parse(`1970-01-01T00:00${this.offsetText(time)}`);
  }

  /** The times at which clocks show this: none when they skip it, and two when they are set back over it. */
  timesOf(wall: Wall): number[] {
    return [...new Set(this.candidates(wall))].filter((time) => this.wallOf(time) === wall);
  }

  /** The first time at which clocks show this. One that they skip is read by the offset before. */
  firstTimeOf(wall: Wall): number {
    return this.timesOf(wall)[0] ?? this.candidates(wall)[0];
  }

  /** The start of the day or month that is `count` after the one of `time`. */
  startOf(unit: CalendarUnit, time: number, count = 0): number {
    const date = new Date(Math.floor(this.wallOf(time) / DAY) * DAY);
    if (unit === 'day') date.setUTCDate(date.getUTCDate() + count);
    else date.setUTCMonth(date.getUTCMonth() + count, 1);
    return this.firstTimeOf(date.getTime());
  }

  /** ISO 8601 with the zone's offset. */
  iso(time: number): string {
    return new Date(this.wallOf(time)).toJSON().replace('Z', this.offsetText(time));
  }

  /** To the second, for people. */
  text(time: number | null): string {
    return time === null ? '–' : this.iso(time).slice(0, 19).replace('T', ' ');
  }

  /** By the offsets of the day before and of the day after. */
  private candidates(wall: Wall): number[] {
    return [wall - DAY, wall + DAY].map((near) => wall - (this.wallOf(near) - near));
  }
}
