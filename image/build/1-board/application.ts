/** Finds an application and reads its app.json. */
import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, parse, resolve } from 'node:path';
import { readJsonc, refuse } from '../../../apps/lib/config/jsonc.ts';
import { compileSchema, explain, FORMAT_NAMES } from '../../../apps/lib/config/schema.ts';
import { didYouMean } from '../../../apps/lib/config/suggest.ts';
import type { Board } from '../../../boards/board.ts';
import { BadInput } from '../../core/errors.ts';
import { ownPath } from '../../core/paths.ts';

export interface Application {
  name: string;
  /** The absolute path of the file whose default export is the application. */
  entry: string;
  description: string;
  modes: Board['mode'][];
  settingsSchema: object;
}

const MODES: Board['mode'][] = ['bridge', 'router', 'host'];

const APP_JSON = {
  type: 'object',
  additionalProperties: false,
  properties: {
    description: { type: 'string' },
    modes: { type: 'array', minItems: 1, items: { enum: MODES } },
    settings: { type: 'object' },
  },
};

type AppJson = Partial<Pick<Application, 'description' | 'modes'>> & { settings?: object };

export function shippedApplications(): string[] {
  return readdirSync(ownPath('apps'))
    .filter((name) => existsSync(ownPath('apps', name, 'main.ts')))
    .sort();
}

function readAppJson(file: string): AppJson {
  const document = readJsonc(file);
  const errors = compileSchema(APP_JSON)(document.value);
  refuse(
    [document],
    errors.map((error) => explain(error, document.value)),
  );
  const value = document.value as AppJson;
  try {
    compileSchema(value.settings ?? {});
  } catch (error) {
    const reason = (error as Error).message;
    const format = /^unknown format ("[^"]*")/.exec(reason)?.[1];
    const message = format
      ? `settings names the format ${format}. The formats are ${FORMAT_NAMES.join(', ')}; "pattern" serves for others.`
      : `settings is no valid JSON Schema: ${reason}.`;
    refuse([document], [{ path: ['settings'], part: 'key', message }]);
  }
  return value;
}

/** `name` is a shipped application; else `path` is a folder with main.ts, or one file. */
export function findApplication(name: string, path: string = name): Application | undefined {
  const place = shippedApplications().includes(name) ? ownPath('apps', name) : resolve(path);
  const entry = [join(place, 'main.ts'), join(place, 'main.js'), place].find(
    (file) => existsSync(file) && statSync(file).isFile(),
  );
  if (!entry) return undefined;
  const isMain = parse(entry).name === 'main';
  const appJson = join(dirname(entry), 'app.json');
  const {
    description = '',
    modes = MODES,
    settings = {},
  } = isMain && existsSync(appJson) ? readAppJson(appJson) : {};
  return {
    name: isMain ? basename(dirname(entry)) : parse(entry).name,
    entry,
    description,
    modes,
    settingsSchema: settings,
  };
}

export function noApplication(name: string): string {
  const shipped = shippedApplications();
  const help = didYouMean(name, shipped) || ` The shipped ones are ${shipped.join(', ')}.`;
  return `"${name}" is neither a shipped application, a folder with main.ts, nor a file.${help}`;
}

/** The application named on the command line. */
export function loadApplication(name: string): Application {
  const application = findApplication(name);
  if (!application) throw new BadInput(noApplication(name));
  return application;
}
