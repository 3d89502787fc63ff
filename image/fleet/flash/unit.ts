/** Per-unit settings, as `flash` and `run` take them. */

import { isDeepStrictEqual } from 'node:util';
import { type JsonDocument, readJsonc } from '../../../apps/lib/config/jsonc.ts';
import { compileSchema, explain, type Problem } from '../../../apps/lib/config/schema.ts';
import { isObject, mergeSettings, validateSettings } from '../../../apps/lib/config/settings.ts';
import boardSchema from '../../../boards/schema.json' with { type: 'json' };
import { managementOf, routeProblems } from '../../../overlay/formats/management.ts';
import type { Appliance } from '../../../overlay/formats/slot.ts';
import { encodeRecord, type UnitRecord } from '../../../overlay/formats/store.ts';
import { validateAppSettings } from '../../build/1-board/app-settings.ts';
import { loadApplication, shippedApplications } from '../../build/1-board/application.ts';
import { BadInput } from '../../core/errors.ts';

export const UNIT_OPTIONS = {
  unit: { type: 'string', value: 'FILE', help: 'Per-unit settings: JSON with name, management and settings' },
  name: { type: 'string', value: 'NAME', help: "The unit's name" },
  address: { type: 'string', value: 'ADDRESS/PREFIX', help: "The unit's management address" },
  gateway: { type: 'string', value: 'ADDRESS', help: "The unit's default router" },
} as const;

/** `unit` is a file, and the rest win over what it says. */
export type UnitOptions = Partial<Record<keyof typeof UNIT_OPTIONS, string>> & {
  /** Routes that lead nowhere are no error. */
  handOver?: boolean;
};
type Image = Pick<Appliance, 'board' | 'settingsSchema'>;

const { port: _port, dhcp: _dhcp, ...MANAGEMENT } = boardSchema.properties.management.properties;
const SCHEMA = {
  type: 'object',
  additionalProperties: false,
  // This keeps a misplaced secret out of the message.
  writeOnly: true,
  properties: {
    name: boardSchema.properties.name,
    management: { type: 'object', additionalProperties: false, properties: MANAGEMENT },
    settings: { type: 'object', writeOnly: true },
  },
};
const MAX_SHOWN_PROBLEMS = 10;
const HINT = 'Per-unit settings are described in docs/flash/flashing.md; --unit FILE gives them.';

/** Errors in other files quote the line. In this one it may hold a secret, and logs are kept. */
const withoutQuote = (message: string): string => message.split('\n')[0];

function readUnitFile(file: string): JsonDocument {
  try {
    return readJsonc(file);
  } catch (error) {
    throw error instanceof BadInput ? new BadInput(withoutQuote(error.message), error.hint) : error;
  }
}

function managementProblems({ board }: Image, unit: UnitRecord, handOver = false): Problem[] {
  if (unit.management && !board.ports.management)
    return [
      { path: ['management'], part: 'key', message: `the board ${board.name} has no management port.` },
    ];
  const management = managementOf(board, unit);
  if (!management || handOver) return [];
  const whose = unit.management?.gateway ? 'the' : "the image's";
  return [...routeProblems(management, board.update?.channel)].map(({ path, message }) => ({
    path,
    message: message.replace(/^gateway/, `${whose} gateway`),
  }));
}

function settingsProblems({ board, settingsSchema }: Image, unit: UnitRecord): Problem[] {
  const { problems } = validateSettings(settingsSchema, mergeSettings(board.app.settings, unit.settings));
  return problems.map((problem) => ({
    ...problem,
    path: ['settings', ...problem.path],
    message: `in the settings of ${board.app.name}, ${problem.message}`,
  }));
}

/** Unlike `mergeSettings` this keeps each null, which must reach the appliance. */
function combine(under: object, over: object): object {
  const combined = new Map(Object.entries(under));
  for (const [name, value] of Object.entries(over)) {
    const below = combined.get(name);
    if (value !== undefined)
      combined.set(name, isObject(value) ? combine(isObject(below) ? below : {}, value) : value);
  }
  return Object.fromEntries(combined);
}

/**
 * The unit record for an image, laid over `base`. Even when it is empty it is checked, since an application
 * that lacks a secret would never start.
 */
export function readUnit(options: UnitOptions, image: Image, base: UnitRecord = {}): UnitRecord {
  const file = options.unit === undefined ? undefined : readUnitFile(options.unit);
  const refuse = (problems: Problem[], source?: JsonDocument): void => {
    const lines = problems
      .slice(0, MAX_SHOWN_PROBLEMS)
      .map(({ path, message, part }) =>
        source ? withoutQuote(source.describe(path, message, part)) : message,
      );
    if (lines.length > 0) throw new BadInput(lines.join('\n'), HINT);
  };
  const validate = compileSchema(SCHEMA);
  const shapeProblems = (value: unknown): Problem[] => validate(value).map((error) => explain(error, value));

  const { name, address, gateway } = options;
  const management = (address ?? gateway) === undefined ? undefined : { address, gateway };
  const flags = { name, management };
  if (file) refuse(shapeProblems(file.value), file);
  refuse(shapeProblems(flags));
  const unit: UnitRecord = combine(combine(base, file?.value ?? {}), flags);
  refuse(managementProblems(image, unit, options.handOver), management ? undefined : file);
  refuse(settingsProblems(image, unit), file);
  try {
    encodeRecord('unit', unit, 1);
  } catch (error) {
    throw new BadInput(`The per-unit settings are too large: ${(error as Error).message}.`);
  }
  return unit;
}

/** `readUnit`, then the application's own validator, if the image has a shipped application as it is today. */
export async function readCheckedUnit(
  options: UnitOptions,
  image: Image,
  base?: UnitRecord,
): Promise<UnitRecord> {
  const unit = readUnit(options, image, base);
  const { name } = image.board.app;
  const app = shippedApplications().includes(name) ? loadApplication(name) : undefined;
  if (!app || !isDeepStrictEqual(JSON.parse(JSON.stringify(app.settingsSchema)), image.settingsSchema))
    return unit;
  const [problem] = await validateAppSettings(app, { ...image.board, overlays: [] }, unit.settings);
  if (problem) throw new BadInput(problem.message.replace(/^app\./, ''), HINT);
  return unit;
}
