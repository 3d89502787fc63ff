/** Chooses the outside inputs of a build: the locked ones where they can be had, else today's. */
import { BadInput, Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { downloadPackage, lookUp } from './apt.ts';
import { hasDownload } from './downloads.ts';
import { cachedSets } from './freebsd-sets.ts';
import type { Input } from './input.ts';
import { inputId } from './lock.ts';

export const NO_SETS_HINT =
  'Run `nettap fetch` to download them, or `nettap fetch --from DIR` if you have them.';

const DRIFT_HINT =
  'Build without --locked to accept this, or bring back the locked inputs with --inputs DIR.';

export function describeMove(old: Input | undefined, now: Input): string {
  if (!old) return `${inputId(now)} ${now.version} is not in the lock file`;
  if (old.version !== now.version) return `${inputId(now)} moved from ${old.version} to ${now.version}`;
  return `${inputId(now)} ${now.version} moved from the SHA-256 ${old.sha256} to ${now.sha256}`;
}

export class Resolver {
  readonly #locked: Map<string, Input>;
  readonly #strict: boolean;
  readonly #packages = new Map<string, Promise<Input>>();
  /** All that was chosen so far. */
  readonly chosen = new Map<string, Input>();
  /** True once something was chosen that the lock does not have. */
  moved = false;

  /** With `strict`, any difference from `locked` is refused. */
  constructor(locked: Input[] = [], strict: boolean = false) {
    this.#locked = new Map(locked.map((input) => [inputId(input), input]));
    this.#strict = strict;
  }

  /** Records inputs that are given, not chosen, such as installed npm packages. */
  accept<T extends Input>(inputs: T[]): T[] {
    const moves: string[] = [];
    for (const input of inputs) {
      const old = this.#locked.get(inputId(input));
      const same = old?.sha256 === input.sha256 && old.version === input.version;
      if (!same && (this.#strict || (old && !this.chosen.has(inputId(input)))))
        moves.push(describeMove(old, input));
      this.moved ||= !same;
      this.chosen.set(inputId(input), input);
    }
    if (this.#strict && moves.length > 0)
      throw new Failure(`The inputs have drifted:\n  ${moves.join('\n  ')}`, DRIFT_HINT);
    for (const move of moves) note(move);
    return inputs;
  }

  /** The sets of the last `fetch`. A strict build takes the locked ones if the cache still has them. */
  async freebsdSets(): Promise<Input[]> {
    const whole = async (sets: Input[]): Promise<boolean> =>
      sets.length > 0 && (await Promise.all(sets.map(({ sha256 }) => hasDownload(sha256)))).every(Boolean);
    const locked = [...this.#locked.values()].filter(({ kind }) => kind === 'freebsd');
    const fetched = cachedSets() ?? [];
    for (const sets of this.#strict ? [locked, fetched] : [fetched, locked]) {
      if (await whole(sets)) return this.accept(sets);
    }
    throw new BadInput(
      'A FreeBSD board needs the FreeBSD release sets, and they are not in the cache.',
      NO_SETS_HINT,
    );
  }

  /** These Debian packages and the libraries that they depend on, all in the cache. */
  async debianPackages(names: string[]): Promise<Input[]> {
    const found = new Map<string, Input>();
    for (let wanted = [...new Set(names)].sort(); wanted.length > 0; ) {
      const unlocked = wanted.filter(
        (name) => !this.#locked.has(`debian:${name}`) && !this.#packages.has(name),
      );
      const current = unlocked.length > 0 ? lookUp(unlocked) : Promise.resolve([]);
      const round = await Promise.all(wanted.map((name) => this.#debianPackage(name, current)));
      for (const input of round) found.set(input.name, input);
      wanted = [...new Set(round.flatMap(({ depends = [] }) => depends))]
        .filter((name) => !found.has(name))
        .sort();
    }
    return [...found.values()];
  }

  #debianPackage(name: string, current: Promise<Input[]>): Promise<Input> {
    const pending =
      this.#packages.get(name) ?? this.#obtain(name, current).then((input) => this.accept([input])[0]);
    this.#packages.set(name, pending);
    return pending;
  }

  async #obtain(name: string, current: Promise<Input[]>): Promise<Input> {
    const named = (inputs: Input[]): Input | undefined => inputs.find((input) => input.name === name);
    const first = this.#locked.get(`debian:${name}`) ?? named(await current);
    if (!first)
      throw new BadInput(
        `apt knows no Debian package "${name}".`,
        "Check the name and this machine's apt sources.",
      );
    if (this.#strict) this.accept([first]);
    const problem = await downloadPackage(first);
    if (!problem) return first;
    // Debian drops old versions from its mirrors. The failed download has brought the lists up to date.
    const newer = named(await lookUp([name]));
    if (newer && this.#strict) this.accept([newer]);
    if (newer && newer.sha256 !== first.sha256 && !(await downloadPackage(newer))) return newer;
    throw new Failure(`Cannot download the Debian package ${name} ${first.version}: ${problem}`);
  }
}
