// The import rules of docs/architecture.md.
import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { ownPath } from '../../image/core/paths.ts';

const SOURCES = globSync(['build.ts', '{image,overlay,apps,boards}/**/*.{ts,js}'], { cwd: ownPath() });
const IMPORTS = new Map(
  SOURCES.map((file) => {
    const found = readFileSync(ownPath(file), 'utf8').matchAll(/(?:from |import\(|import )'(\.[^']+)'/g);
    return [file, [...found].map(([, path]) => join(dirname(file), path))];
  }),
);

/** Each may import those after it. */
const HOST_ORDER = [
  ...[
    'cli',
    'library',
    'lab',
    'fleet',
    'build/pipeline',
    'build/6-outputs',
    'build/5-system',
    'build/4-disk',
  ],
  ...['build/3-compile', 'build/2-inputs', 'build/1-board', 'build/support', 'core'],
].map((folder) => `image/${folder}/`);
const DEVICE_ORDER = ['supervisor', 'update', 'services', 'disk', 'formats'].map(
  (name) => `overlay/${name}/`,
);

const below = (order, file) => order.slice(order.findIndex((folder) => file.startsWith(folder)));

function allowedFor(file) {
  const [top, second] = file.split('/');
  if (top === 'build.ts') return ['image/cli/'];
  if (top === 'boards') return ['boards/'];
  if (top === 'apps') return [`apps/${second}/`, 'apps/lib/'];
  if (top === 'overlay') return [...below(DEVICE_ORDER, file), 'apps/lib/', 'boards/board.ts'];
  const itsApplication = /^image\/lab\/run\/checks\/(\w+)\.ts$/.exec(file)?.[1];
  return [
    ...below(HOST_ORDER, file),
    ...['boards/', 'overlay/formats/', 'apps/lib/'],
    ...(itsApplication ? [`apps/${itsApplication}/`] : []),
    ...(file === 'image/cli/commands/mediator.ts' ? ['apps/netmediator/'] : []),
  ];
}

test('every folder imports only from those below it', () => {
  assert.ok(IMPORTS.get('build.ts').length > 0);
  const broken = [...IMPORTS].flatMap(([file, imports]) =>
    imports
      .filter((path) => !allowedFor(file).some((prefix) => path.startsWith(prefix)))
      .map((path) => `${file} imports ${path}`),
  );
  assert.deepEqual(broken, []);
});

test('no imports go round in a circle, not even those of types', () => {
  const [done, circles] = [new Set(), []];
  const visit = (file, trail) => {
    if (trail.includes(file)) return circles.push([...trail.slice(trail.indexOf(file)), file].join(' -> '));
    if (done.has(file)) return;
    done.add(file);
    for (const path of IMPORTS.get(file) ?? []) visit(path, [...trail, file]);
  };
  for (const file of SOURCES) visit(file, []);
  assert.deepEqual(circles, []);
});
