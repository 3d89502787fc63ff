/** What overlay/ adds to a board's root: init, its settings and the supervisor. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Board } from '../../../boards/board.ts';
import { FILE_SYSTEM_TOOLS } from '../../../overlay/formats/file-system-tools.ts';
import { PATHS } from '../../../overlay/formats/paths.ts';
import { SETUP } from '../../../overlay/formats/places.ts';
import { ownPath } from '../../core/paths.ts';
import { bundledPackages, type NpmInput } from '../2-inputs/npm.ts';
import type { Blob } from '../support/cache/cache.ts';
import { bundleProgram } from './bundle.ts';
import { compileC } from './c.ts';
import { formatSettings, initSettings } from './init-settings.ts';

export interface OverlayFile {
  path: string;
  mode: number;
  content: Blob | Buffer;
}

/** The C files directly in these folders of overlay/init. */
export function initSources(...folders: string[]): string[] {
  return folders.flatMap((folder) => {
    const path = join('overlay/init', folder);
    const names = readdirSync(ownPath(path)).filter((name) => name.endsWith('.c'));
    return names.sort().map((name) => join(path, name));
  });
}

export const INIT_INCLUDES = ['overlay/init', 'overlay/init/system'];

function compileFor(os: Board['os'], name: string, folders: string[]): Promise<Blob> {
  return compileC({
    name,
    target: os,
    kind: 'program',
    sources: initSources(...folders, 'system', `system/${os}`),
    includes: INIT_INCLUDES,
    flags: [`-DSETTINGS_PATH="${PATHS.initSettings}"`],
  });
}

export const compileSetup = (os: Board['os']): Promise<Blob> =>
  compileFor(os, 'setup', ['setup', `setup/${os}`]);

export interface Supervisor {
  code: string;
  /** Those whose code is in it. */
  packages: NpmInput[];
}

let supervisor: Promise<Supervisor> | undefined;

/** Once in a process, as nettap's other sources are read. */
export function bundleSupervisor(): Promise<Supervisor> {
  supervisor ??= bundleProgram(ownPath('overlay/supervisor/main.ts')).then(async ({ code, sources }) => ({
    code,
    packages: await bundledPackages(sources),
  }));
  return supervisor;
}

/** `programs` are those of the base system that the supervisor runs. */
export async function overlayFiles(
  board: Board,
  supervisor: string,
): Promise<{ files: OverlayFile[]; programs: string[] }> {
  const [init, setup] = await Promise.all([
    compileFor(board.os, 'init', ['.', 'bypass']),
    compileSetup(board.os),
  ]);
  const { format, check } = FILE_SYSTEM_TOOLS[board.os];
  return {
    files: [
      { path: PATHS.init, mode: 0o755, content: init },
      { path: PATHS.initSettings, mode: 0o644, content: Buffer.from(formatSettings(initSettings(board))) },
      { path: SETUP, mode: 0o755, content: setup },
      { path: PATHS.supervisor, mode: 0o644, content: Buffer.from(supervisor) },
    ],
    programs: [format[0], check[0]],
  };
}
