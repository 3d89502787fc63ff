// Each writer against a reader that others wrote.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { zstdDecompressSync } from 'node:zlib';
import { execa } from 'execa';
import { cpioArchive, layOutTar } from '../../../../image/build/support/filesystem/archives.ts';
import { PACKINGS } from '../../../../image/build/support/filesystem/compress.ts';
import { efiPartition } from '../../../../image/build/support/filesystem/fat.ts';
import { writeImage } from '../../../../image/build/support/filesystem/pieces.ts';
import { writeSquashfs } from '../../../../image/build/support/filesystem/squashfs.ts';
import { layOutUfs } from '../../../../image/build/support/filesystem/ufs.ts';
import { writeUzip } from '../../../../image/build/support/filesystem/uzip.ts';
import { readFolders } from '../../../../image/build/support/tree/folder.ts';
import { Tree } from '../../../../image/build/support/tree/tree.ts';
import { temporaryDirectory } from '../../../support/cli.ts';
import { seeded } from '../../../support/random.ts';
import { randomTree } from '../../../support/trees.ts';

process.env.NETTAP_CACHE = temporaryDirectory();
const TIME = 1_700_000_000;
const BINARY = { encoding: 'buffer', stripFinalNewline: false, maxBuffer: 2e8 };

function places() {
  const folder = temporaryDirectory();
  return { image: join(folder, 'image'), out: join(folder, 'out'), folder };
}

for (const seed of [1, 2, 3]) {
  test(`unsquashfs gives back tree ${seed}`, async () => {
    const tree = randomTree(seeded(seed));
    const { image, out } = places();
    await writeSquashfs(image, tree, TIME, Object.values(PACKINGS)[seed - 1]);
    await execa('unsquashfs', ['-d', out, image]);
    assert.deepEqual((await readFolders([out])).fingerprint(), tree.fingerprint());
  });

  test(`Sleuth Kit gives back tree ${seed} from UFS2`, async () => {
    const tree = randomTree(seeded(seed));
    const { image, out } = places();
    writeImage(image, layOutUfs(tree, TIME, 65536));
    await execa('tsk_recover', ['-a', '-f', 'ufs2', image, out]);
    const listing = (await execa('fls', ['-r', '-m', '', '-f', 'ufs2', image])).stdout;
    for (const [path, node] of [...tree.walk()].slice(1)) {
      assert.ok(listing.includes(`|${path}${node.type === 'link' ? ` -> ${node.target}` : ''}|`), path);
      if (node.type === 'file' && node.content.length > 0)
        assert.ok(readFileSync(join(out, path)).equals(node.content), path);
    }
  });

  test(`the blocks of uzip image ${seed} unpack to the plain one`, async () => {
    const packing = seed === 1 ? PACKINGS.tight : PACKINGS.quick;
    const layout = layOutUfs(randomTree(seeded(seed)), TIME, packing.block);
    const { image, out } = places();
    writeImage(out, layout);
    await writeUzip(image, layout, packing);
    const uzip = readFileSync(image);
    const offset = (index) => Number(uzip.readBigUInt64BE(136 + 8 * index));
    const blocks = Array.from({ length: uzip.readUInt32BE(132) }, (_, index) =>
      zstdDecompressSync(uzip.subarray(offset(index), offset(index + 1))),
    );
    assert.equal(uzip.readUInt32BE(128), packing.block);
    assert.ok(Buffer.concat(blocks).equals(readFileSync(out)));
  });

  test(`cpio gives back tree ${seed}`, async () => {
    const tree = randomTree(seeded(seed));
    const { folder } = places();
    await execa('cpio', ['-i'], { input: cpioArchive(tree), cwd: folder });
    assert.deepEqual((await readFolders([folder])).fingerprint(), tree.fingerprint());
  });

  test(`fsck.fat and mtools accept EFI partition ${seed}`, async () => {
    const random = seeded(seed);
    const program = random.bytes(random.between(1, 1_000_000));
    const { image } = places();
    writeFileSync(image, Buffer.concat([efiPartition(program, 1 << 20)], 1 << 20));
    await execa('fsck.fat', ['-n', image]);
    const { stdout } = await execa('mtype', ['-i', image, '::/EFI/BOOT/BOOTX64.EFI'], BINARY);
    assert.ok(program.equals(stdout));
  });
}

test('UFS2 holds a file that needs a double indirect block', async () => {
  const content = Buffer.alloc(135_000_000, seeded(4).bytes(99_991));
  const tree = new Tree();
  tree.file('/large', content);
  const { image } = places();
  writeImage(image, layOutUfs(tree, TIME, 65536));
  assert.ok(content.equals((await execa('icat', ['-f', 'ufs2', image, '3'], BINARY)).stdout));
});

test('GNU tar reads the members of a slot', async () => {
  const random = seeded(5);
  const members = { first: random.bytes(512), second: random.bytes(70_001) };
  const { image, folder } = places();
  writeImage(image, layOutTar(members, TIME));
  await execa('tar', ['-xf', image], { cwd: folder });
  for (const [name, content] of Object.entries(members))
    assert.ok(readFileSync(join(folder, name)).equals(content));
});
