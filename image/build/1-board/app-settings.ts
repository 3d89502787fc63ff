/**
 * What a schema cannot say about an application's settings. An application may have a validate.ts beside
 * its main.ts, whose default export takes the settings, the ports and the board, and throws a `SettingsError`.
 */

import { existsSync } from 'node:fs';
import { dirname, join, parse } from 'node:path';
import { pathToFileURL } from 'node:url';
import { VALIDATOR_FILES } from '../../../apps/lib/aliases/stored.ts';
import type { Problem } from '../../../apps/lib/config/schema.ts';
import { mergeSettings, validateSettings } from '../../../apps/lib/config/settings.ts';
import type { Board } from '../../../boards/board.ts';
import type { Application } from './application.ts';

/** For the board's settings, with a unit's over them. Both must have passed the schema. */
export async function validateAppSettings(
  app: Application,
  board: Board,
  unit?: Record<string, unknown>,
): Promise<Problem[]> {
  const file = VALIDATOR_FILES.map((name) => join(dirname(app.entry), name)).find(existsSync);
  if (parse(app.entry).name !== 'main' || !file) return [];
  const { default: validate } = await import(pathToFileURL(file).href);
  // An application may also have a helper module of this name.
  if (typeof validate !== 'function') return [];
  const { settings } = validateSettings(app.settingsSchema, mergeSettings(board.app.settings, unit));
  const roles = Object.keys(board.ports).filter((role) => role !== 'management');
  try {
    validate(
      settings,
      roles.map((role) => ({ role, mtu: board.mtu })),
      board,
    );
    return [];
  } catch (error) {
    const { path, boardPath, message } = error as Problem & { boardPath?: Problem['path'] };
    if (boardPath) return [{ path: boardPath, message }];
    if (!Array.isArray(path)) throw error;
    return [{ path: ['app', 'settings', ...path], message: `app.settings.${message}` }];
  }
}
