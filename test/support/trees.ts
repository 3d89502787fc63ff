import { Tree } from '../../image/build/support/tree/tree.ts';

/** Sizes at the edges of a UFS block, its direct blocks and a compressed block. */
const EDGES = [0, 1, 32_768, 32_769, 131_072, 131_073, 393_216, 393_217, 524_288, 700_001];

/** A tree with long and non-ASCII names, a crowded folder, short and long links, and files of many sizes. */
export function randomTree(random) {
  const tree = new Tree();
  const folders = [''];
  let count = 0;
  const name = () =>
    `${random.pick(['a', 'Z', 'é', 'with space '])}${'x'.repeat(random.pick([0, 3, 40, 230]))}${count++}`;
  const content = (size) => (random.below(2) ? random.bytes(size) : Buffer.alloc(size, random.bytes(50)));
  for (let index = 0; index < 8; index++) {
    folders.push(`${random.pick(folders)}/${name()}`);
    tree.folder(folders.at(-1));
  }
  for (const size of EDGES)
    tree.file(`${random.pick(folders)}/${name()}`, content(size), random.pick([0o644, 0o755]));
  for (const length of [1, 119, 120, 300]) tree.link(`${random.pick(folders)}/${name()}`, 't'.repeat(length));
  for (let index = random.between(257, 300); index > 0; index--)
    tree.file(`/crowd/${name()}`, content(random.below(90)));
  return tree;
}
