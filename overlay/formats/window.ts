/** A maintenance window: the times of the week at which a pulled update may reboot a unit. */
import type { MaintenanceWindow } from '../../boards/board.ts';

const MINUTE_MS = 60_000;
const DAY = 24 * 60;
const WEEK = 7 * DAY;
const DAYS = ['sun', 'mon', 'tue', 'wed', 'thu', 'fri', 'sat'];

const minuteOfDay = (time: string): number => Number(time.slice(0, 2)) * 60 + Number(time.slice(3));

/** Throws a `RangeError` for an unknown time zone. */
export function minuteOfWeek(time: number, timeZone?: string): number {
  const date = new Date(time);
  // The tables of time zones take memory, so UTC does without them.
  if (!timeZone) return date.getUTCDay() * DAY + date.getUTCHours() * 60 + date.getUTCMinutes();
  const shape = { weekday: 'short', hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
  const parts = new Intl.DateTimeFormat('en-US', { ...shape, timeZone }).formatToParts(date);
  const { weekday, hour, minute } = Object.fromEntries(parts.map(({ type, value }) => [type, value]));
  return DAYS.indexOf(weekday.toLowerCase()) * DAY + minuteOfDay(`${hour}:${minute}`);
}

/** In minutes. A window that ends at or before its start runs into the next day. */
const lengthOf = ({ from, to }: MaintenanceWindow): number =>
  (minuteOfDay(to) - minuteOfDay(from) + DAY) % DAY || DAY;

export const windowLength = (window: MaintenanceWindow): number => lengthOf(window) * MINUTE_MS;

/** Milliseconds from `time` until the window opens, to the minute. Zero while it is open. */
export function untilWindow(window: MaintenanceWindow, time: number): number {
  const now = minuteOfWeek(time, window.timeZone);
  const waits = (window.days ?? DAYS).map((day) => {
    const since = (now - DAYS.indexOf(day) * DAY - minuteOfDay(window.from) + WEEK) % WEEK;
    return since < lengthOf(window) ? 0 : WEEK - since;
  });
  return Math.min(...waits) * MINUTE_MS;
}
