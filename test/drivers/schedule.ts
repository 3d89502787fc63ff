/** The order in which test files run, and how many run at once. */
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';

const LOOK_MS = 250;

/** Files that build or boot an image take minutes, other end-to-end files less, and unit files seconds. */
export function longestFirst(files) {
  const rated = files.map((file) => {
    const source = readFileSync(file, 'utf8');
    const isEndToEnd = file.includes('/e2e/');
    const usesImage = isEndToEnd && /qemu|bootAppliance|buildImage/i.test(source);
    return { file, rank: Number(isEndToEnd) + Number(usesImage), size: source.length };
  });
  return rated.sort((one, other) => other.rank - one.rank || other.size - one.size).map(({ file }) => file);
}

const busyMilliseconds = () =>
  cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys, 0);

/**
 * Calls `run` for each file, one for each core, from the front of the list. While those wait and leave a core
 * idle, as many again come from its end: these are short, so they soon give the core back.
 */
export async function runAll(files, run) {
  const cores = availableParallelism();
  const queue = [...files];
  const fillers = new Set();
  let last = { at: performance.now(), busy: busyMilliseconds() };
  const timer = setInterval(() => {
    const now = { at: performance.now(), busy: busyMilliseconds() };
    const idleCores = cores - (now.busy - last.busy) / (now.at - last.at);
    last = now;
    if (idleCores < 0.5 || fillers.size >= cores || queue.length === 0) return;
    const filler = run(queue.pop()).finally(() => fillers.delete(filler));
    fillers.add(filler);
  }, LOOK_MS);
  async function work() {
    while (queue.length > 0) await run(queue.shift());
  }
  await Promise.all(Array.from({ length: cores }, work));
  clearInterval(timer);
  await Promise.all(fillers);
}
