import assert from 'node:assert/strict';
import { existsSync, globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { ownPath } from '../../../image/core/paths.ts';
import { commandReference, REFERENCE_PATH } from '../../support/docs/command-reference.ts';

const INDEX = 'docs/README.md';
const find = (patterns) => globSync(patterns, { cwd: ownPath() });
const read = (path) => readFileSync(ownPath(path), 'utf8');
const PAGES = find(['README.md', 'docs/**/*.md', 'test/**/README.md']);
const withoutCodeBlocks = (page) => read(page).replace(/^```[\s\S]*?^```/gm, '');

/** The links of a page that stay in the repository, as `{ file, anchor }`. */
function linksOf(page) {
  const text = withoutCodeBlocks(page).replace(/`[^`\n]*`/g, '');
  return [...text.matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    file: path ? join(dirname(page), path) : page,
    anchor,
  }));
}

/** As GitHub makes them from headings. A repeated one gets a number. */
function anchorsOf(page) {
  const slugs = [...withoutCodeBlocks(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\d _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return slugs.map((slug, at) => {
    const earlier = slugs.slice(0, at).filter((other) => other === slug).length;
    return earlier > 0 ? `${slug}-${earlier}` : slug;
  });
}

test('every link leads to a file, and to a heading in it', () => {
  assert.ok(linksOf(INDEX).length > 20);
  const broken = PAGES.flatMap((page) =>
    linksOf(page)
      .filter(
        ({ file, anchor }) => !existsSync(ownPath(file)) || (anchor && !anchorsOf(file).includes(anchor)),
      )
      .map(({ file, anchor }) => `${page} links to ${file}${anchor ? `#${anchor}` : ''}`),
  );
  assert.deepEqual(broken, []);
});

test('the index lists every page, and some page shows every picture', () => {
  const unlinked = (files, pages) => {
    const linked = pages.flatMap(linksOf).map(({ file }) => file);
    return files.filter((file) => file !== INDEX && !linked.includes(file));
  };
  assert.deepEqual(
    [...unlinked(find('docs/**/*.md'), [INDEX]), ...unlinked(find('docs/**/*.svg'), PAGES)],
    [],
  );
});

test('every source file that a page names exists, and so does every page that the source names', () => {
  const missing = (files, pattern) =>
    files.flatMap((file) =>
      (read(file).match(pattern) ?? [])
        .filter((path) => !existsSync(ownPath(path)))
        .map((path) => `${file} names ${path}`),
    );
  const sources = find('{apps,boards,image,kmod,overlay}/**/*.{ts,c,h,json,lua,cfg}');
  const inPages = missing(PAGES, /(?<=`)(apps|image|kmod|overlay|test)\/[a-z\d_./-]+(?=`)/g);
  assert.deepEqual([...inPages, ...missing(sources, /\bdocs\/[\w/-]+\.md/g)], []);
});

test('the command reference is current: `npm run docs` makes it', async () => {
  assert.equal(readFileSync(REFERENCE_PATH, 'utf8'), await commandReference());
});
