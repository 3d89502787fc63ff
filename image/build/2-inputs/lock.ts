/** nettap.lock: the version and hash of each outside input. */
import { existsSync } from 'node:fs';
import { readJsonc, refuse } from '../../../apps/lib/config/jsonc.ts';
import { compileSchema, explain } from '../../../apps/lib/config/schema.ts';
import { BadInput } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import { unlessPassed } from '../support/cache/receipt.ts';
import type { Input } from './input.ts';

export const LOCK_FILE = 'nettap.lock';
const FORMAT = 1;

const NAME = {
  type: 'string',
  pattern: '^[@A-Za-z0-9][\\w@/+.~:-]*$',
  patternHelp: "a package's name or version",
};

const SCHEMA = {
  type: 'object',
  required: ['format', 'inputs'],
  properties: {
    inputs: {
      type: 'array',
      items: {
        type: 'object',
        required: ['kind', 'name', 'version', 'sha256'],
        properties: {
          kind: { enum: ['npm', 'debian', 'freebsd'] },
          name: NAME,
          version: NAME,
          sha256: {
            type: 'string',
            pattern: '^[0-9a-f]{64}$',
            patternHelp: 'a SHA-256 in lower-case hexadecimal',
          },
          release: { type: 'integer' },
          boards: { type: 'array', items: { type: 'string' } },
          depends: { type: 'array', items: NAME },
        },
      },
    },
  },
};

export const inputId = ({ kind, name }: Input): string => `${kind}:${name}`;

/** What tells one entry from another. A project may hold several versions of an npm package. */
export function inputKey(input: Input): string {
  const which = input.kind === 'npm' ? `${input.version} ${input.sha256}` : (input.release ?? '');
  return `${inputId(input)} ${which}`;
}

/** Undefined when there is no such file. */
export function readLock(path: string): Input[] | undefined {
  if (!existsSync(path)) return undefined;
  const document = readJsonc(path);
  const lock = document.value as { format?: number; inputs: Input[] };
  if (lock?.format !== undefined && lock.format !== FORMAT) {
    throw new BadInput(
      `${path} has format ${JSON.stringify(lock.format)}; this nettap reads format ${FORMAT}.`,
      typeof lock.format === 'number' ? 'Upgrade nettap.' : 'Restore the file, or remove it and build.',
    );
  }
  unlessPassed({ module: import.meta.filename, inputs: { lock } }, () =>
    refuse(
      [document],
      compileSchema(SCHEMA)(lock).map((error) => explain(error, lock)),
    ),
  );
  return lock.inputs;
}

/** One entry for each input, the last given, in an order that no locale changes. */
export function sortedInputs<T extends Input>(inputs: T[]): T[] {
  const byId = new Map(inputs.map((input) => [inputKey(input), input]));
  return [...byId.keys()].sort().map((id) => byId.get(id) as T);
}

/** One input a line, so that a diff shows what moved. */
export function writeLock(path: string, inputs: Input[]): void {
  const lines = sortedInputs(inputs).map(
    ({ kind, name, version, sha256, release, boards, depends }) =>
      `    ${JSON.stringify({ kind, name, version, sha256, release, boards, depends })}`,
  );
  replaceFile(path, `{\n  "format": ${FORMAT},\n  "inputs": [\n${lines.join(',\n')}\n  ]\n}\n`);
}
