/** Options that the commands for appliances share. */
import { parseDuration } from '../../../apps/lib/units.ts';
import { BadInput } from '../../core/errors.ts';

export const TIMEOUT_OPTION = {
  type: 'string',
  value: 'TIME',
  default: '30m',
  help: 'How long to wait for an appliance to reboot and end its trial',
} as const;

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
