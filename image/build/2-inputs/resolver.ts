/** Chooses the outside inputs of a build: the locked ones where they can be had, else today's. */
import { BadInput, Failure } from '../../core/errors.ts';
import { note } from '../../core/progress.ts';
import { PackageIndex } from './debian/package-index.ts';
import { hasDownload } from './downloads.ts';
import { cachedSets } from './freebsd-sets.ts';
import type { Input } from './input.ts';
import { inputId, inputKey } from './lock.ts';

export const NO_SETS_HINT =
  'Run `nettap fetch` to download them, or `nettap fetch --from DIR` if you have them.';

const DRIFT_HINT =
  'Build without --locked to accept this, or bring back the locked inputs with --inputs DIR.';

export function describeMove(old: Input | undefined, now: Input): string {
  if (!old) return `${inputId(now)} ${now.version} is not in the lock file`;
  if (old.version !== now.version) return `${inputId(now)} moved from ${old.version} to ${now.version}`;
  return `${inputId(now)} ${now.version} moved from the SHA-256 ${old.sha256} to ${now.sha256}`;
}

/** For a board that names none, when the lock file has none either. */
const DEFAULT_DEBIAN = 12;

/** The release of the locked packages that name none. base-files bears its number. */
function lockedRelease(locked: Input[]): number {
  const version = locked.find(
    ({ kind, name, release }) => kind === 'debian' && name === 'base-files' && !release,
  )?.version;
  return Number.parseInt(version ?? '', 10) || DEFAULT_DEBIAN;
}

export class Resolver {
  readonly #locked: Map<string, Input>;
  readonly #strict: boolean;
  readonly #upgrade: boolean;
  readonly #usualRelease: number;
  readonly #indexes = new Map<number, PackageIndex>();
  readonly #packages = new Map<string, Promise<Input>>();
  readonly #boards = new Set<string>();
  /** All that was chosen so far. */
  readonly chosen = new Map<string, Input>();
  /** True once something was chosen that the lock does not have. */
  moved = false;

  /** With `strict`, any difference from `locked` is refused. With `upgrade`, Debian packages are today's. */
  constructor(locked: Input[] = [], strict: boolean = false, upgrade: boolean = false) {
    this.#locked = new Map(locked.map((input) => [inputKey(input), input]));
    this.#strict = strict;
    this.#upgrade = upgrade;
    this.#usualRelease = lockedRelease(locked);
  }

  /** The locked input that `input` takes the place of. */
  #predecessor(input: Input, beside: Input[]): Input | undefined {
    if (input.kind !== 'npm') return this.#locked.get(inputKey(input));
    const inUse = new Set([...this.chosen.keys(), ...beside.map(inputKey)]);
    const others = [...this.#locked.values()].filter(
      (old) => inputId(old) === inputId(input) && !inUse.has(inputKey(old)),
    );
    return others.find(({ version }) => version === input.version) ?? others[0];
  }

  /** Records inputs that are given, not chosen, such as the npm packages in the application of `board`. */
  accept<T extends Input>(inputs: T[], board?: string): T[] {
    if (board) this.#boards.add(board);
    const moves: string[] = [];
    for (const input of inputs) {
      const [locked, earlier] = [this.#locked, this.chosen].map((known) => known.get(inputKey(input)));
      const same = locked?.sha256 === input.sha256 && locked.version === input.version;
      const old = same ? undefined : this.#predecessor(input, inputs);
      if (!same && (this.#strict || (old && !earlier))) moves.push(describeMove(old, input));
      this.moved ||= !same || (!this.#strict && board !== undefined && !locked.boards?.includes(board));
      const boards = [...new Set([...((earlier ?? locked)?.boards ?? []), ...(board ? [board] : [])])].sort();
      this.chosen.set(inputKey(input), boards.length > 0 ? { ...input, boards } : input);
    }
    if (this.#strict && moves.length > 0)
      throw new Failure(`The inputs have drifted:\n  ${moves.join('\n  ')}`, DRIFT_HINT);
    for (const move of moves) note(move);
    return inputs;
  }

  /** A lock's entries with the chosen ones over them. A replaced npm package stays while another board uses it. */
  over(lock: Input[]): Input[] {
    const chosen = [...this.chosen.values()];
    const names = new Set(chosen.map(inputId));
    const kept = lock.flatMap((old) => {
      if (old.kind !== 'npm' || !names.has(inputId(old))) return [old];
      const boards = old.boards?.filter((board) => !this.#boards.has(board)) ?? [];
      return boards.length > 0 ? [{ ...old, boards }] : [];
    });
    return [...kept, ...chosen];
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

  /** The release for a board that asks for `wanted`. */
  debianRelease(wanted?: number): number {
    return wanted ?? this.#usualRelease;
  }

  #index(release: number): PackageIndex {
    const index = this.#indexes.get(release) ?? new PackageIndex(release, this.#upgrade);
    this.#indexes.set(release, index);
    return index;
  }

  /** These Debian packages and the libraries that they depend on, all in the cache. */
  async debianPackages(names: string[], wanted?: number): Promise<Input[]> {
    const release = wanted === this.#usualRelease ? undefined : wanted;
    const found = new Map<string, Input>();
    for (let round = [...new Set(names)].sort(); round.length > 0; ) {
      const inputs = await Promise.all(round.map((name) => this.#debianPackage(name, release)));
      for (const input of inputs) found.set(input.name, input);
      round = [...new Set(inputs.flatMap(({ depends = [] }) => depends))]
        .filter((name) => !found.has(name))
        .sort();
    }
    return [...found.values()];
  }

  #debianPackage(name: string, release: number | undefined): Promise<Input> {
    const key = inputKey({ kind: 'debian', name, release, version: '', sha256: '' });
    const locked = this.#upgrade ? undefined : this.#locked.get(key);
    const pending =
      this.#packages.get(key) ?? this.#obtain(name, release, locked).then((input) => this.accept([input])[0]);
    this.#packages.set(key, pending);
    return pending;
  }

  async #obtain(name: string, release: number | undefined, locked: Input | undefined): Promise<Input> {
    const index = this.#index(this.debianRelease(release));
    const problem = locked && (await index.obtain(locked));
    if (locked && !problem) return locked;
    if (problem) note(problem);
    // The second try has fresh lists, if the first found that the mirror had moved on.
    for (let tries = 0; tries < 2; tries++) {
      const [newest] = await index.versions(name);
      if (!newest)
        throw new BadInput(
          `Debian ${this.debianRelease(release)} has no package "${name}".`,
          'Check the board\'s "programs".',
        );
      const { file: _, ...input } = { ...newest, ...(release && { release }) };
      if (this.#strict) this.accept([input]);
      if (await index.fromMirror(input)) return input;
    }
    throw new Failure(
      `The mirror lists the Debian package ${name}, but does not have it.`,
      'It may be catching up. Try again later.',
    );
  }
}
