/** Options that the commands for appliances share. */
import { parseDuration } from '../../../apps/lib/units.ts';
import { BadInput } from '../../core/errors.ts';

export const TIMEOUT_OPTION = {
  type: 'string',
  value: 'TIME',
  default: '30m',
  help: 'How long to wait for an appliance to reboot and end its trial',
} as const;

export const WAVE_OPTION = {
  type: 'string',
  value: 'N',
  default: '10',
  help: 'How many hosts go together after the first',
} as const;

export const HAND_OVER_OPTION = {
  type: 'boolean',
  help: 'Go on although the unit may end up out of your reach',
} as const;

export function readPercent(text: string): number {
  const [, digits] = /^(\d{1,2}|100)%?$/.exec(text) ?? [];
  if (digits) return Number(digits);
  throw new BadInput(`--percent must be a whole number from 0 to 100, not ${JSON.stringify(text)}.`);
}

export function readTimeout(text: string): number {
  try {
    return parseDuration(text);
  } catch (error) {
    throw new BadInput(`--timeout: ${(error as Error).message}`);
  }
}

export function readCount(option: string, text: string): number {
  if (/^[1-9]\d{0,5}$/.test(text)) return Number(text);
  throw new BadInput(`--${option} must be a whole number from 1, not ${JSON.stringify(text)}.`);
}
