/** An application's code and settings, and the files that they come from. */
import { dirname, join } from 'node:path';
import { loadApplication } from '../../build/1-board/application.ts';
import { bundleApplication } from '../../build/3-compile/bundle.ts';
import { stampOf } from '../../core/files.ts';
import { readSettings, type SettingsOptions, settingsFile } from '../app/settings.ts';

export interface Version {
  code: string;
  settings: unknown;
}

export class Sources {
  readonly #name: string;
  readonly #options: SettingsOptions;
  /** Polled, because that also works where events do not: shared folders, and editors that rename. */
  #stamps = new Map<string, string>();

  constructor(name: string, options: SettingsOptions) {
    this.#name = name;
    this.#options = options;
  }

  /** Whether a file differs from what the last `read` that succeeded saw. */
  get changed(): boolean {
    return [...this.#stamps].some(([file, stamp]) => stampOf(file) !== stamp);
  }

  async read(): Promise<Version> {
    // Stamped first, so that a file saved while the bundler runs counts as changed.
    const before = new Map([...this.#stamps.keys()].map((file) => [file, stampOf(file)]));
    const application = loadApplication(this.#name);
    const settings = readSettings(application, this.#options);
    const { code, sources } = await bundleApplication(application.entry, { forHost: true });
    const files = [
      ...sources,
      join(dirname(application.entry), 'app.json'),
      settingsFile(this.#options) ?? [],
    ];
    this.#stamps = new Map(files.flat().map((file) => [file, before.get(file) ?? stampOf(file)]));
    return { code, settings };
  }
}
