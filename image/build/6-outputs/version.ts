import { isVersion } from '../../../overlay/formats/version.ts';
import { BadInput } from '../../core/errors.ts';

export function checkVersion(text: string): string {
  const shown = JSON.stringify(text.slice(0, 80));
  if (isVersion(text)) return text;
  throw new BadInput(
    `${shown} is not a version.`,
    'Use up to four numbers, such as 1.4.0 or 2026.12.20, then perhaps -rc.1 or +build; 64 characters at most.',
  );
}
