/** A board's own build steps: zx scripts, which have `$`, `glob` and `fs` without importing them. */
import { basename, dirname } from 'node:path';
import type { Board } from '../../../boards/board.ts';
import { Failure } from '../../core/errors.ts';
import { packagePath } from '../../core/paths.ts';
import { step } from '../../core/progress.ts';

export interface HookFacts {
  board: Pick<Board, 'name' | 'os'>;
  version: string;
  time: number;
}

export async function runHook(
  script: string,
  { board, version, time }: HookFacts,
  folders: Record<string, string>,
): Promise<void> {
  const { execa } = await import('execa');
  const env = {
    NETTAP_BOARD: board.name,
    NETTAP_OS: board.os,
    NETTAP_VERSION: version,
    SOURCE_DATE_EPOCH: String(time),
    ...folders,
  };
  await step(`Run ${basename(script)} for ${board.name}`, async () => {
    // Standard output is for nettap's results, so the script's goes to standard error.
    const { failed, exitCode, signal } = await execa(
      process.execPath,
      [packagePath('zx', 'build/cli.js'), script],
      {
        cwd: dirname(script),
        env,
        stdio: ['ignore', 2, 2],
        reject: false,
      },
    );
    if (failed) throw new Failure(`The hook ${script} failed (${signal ?? `status ${exitCode}`}).`);
  });
}
