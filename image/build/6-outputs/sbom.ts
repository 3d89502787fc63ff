/** sbom.cdx.json: a build's manifest as a CycloneDX 1.6 bill of materials. */
import spdxIds from 'spdx-license-ids/index.json' with { type: 'json' };
import type { Input, UsedInput } from '../2-inputs/input.ts';
import { derivedGuid } from '../4-disk/layout.ts';
import type { Manifest } from './manifest.ts';

const SPDX_IDS = new Set<string>(spdxIds);
const SYNONYMS = new Map([
  ['Expat', 'MIT'],
  ['Apache-2', 'Apache-2.0'],
]);
const OWN_LICENCE = 'BSD-2-Clause';
const FIRMWARE = 'firmware';

/** The types and namespaces are those of the package-url specification. */
function packageUrl({ kind, name, version }: Pick<Input, 'kind' | 'name' | 'version'>): string {
  const type = { npm: 'npm', debian: 'deb/debian', freebsd: 'generic/freebsd' }[kind];
  return `pkg:${type}/${name.split('/').map(encodeURIComponent).join('/')}@${encodeURIComponent(version)}`;
}

/** Debian's short name for a licence as an SPDX identifier, where the two surely mean the same. */
function spdxName(name: string): string {
  const gnu = /^(A?GPL|LGPL|GFDL)-(\d)(\.\d)?(\+)?$/.exec(name);
  // A bare "GPL-2" may only name the text that a package refers to, so it says nothing of later versions.
  const spelled = gnu?.[4] ? `${gnu[1]}-${gnu[2]}${gnu[3] ?? '.0'}-or-later` : (SYNONYMS.get(name) ?? name);
  return spdxIds.find((id) => id.toLowerCase() === spelled.toLowerCase()) ?? name;
}

function isExpression(text: string): boolean {
  const terms = text.replace(/[()]/g, '').split(/ (?:AND|OR) /);
  return terms.length > 1 && terms.every((term) => SPDX_IDS.has(term));
}

/** CycloneDX takes either one expression or a list of single licences. */
function licences(names: string[]): object[] {
  if (names.length === 1 && isExpression(names[0])) return [{ expression: names[0] }];
  return [...new Set(names.map(spdxName))].map((name) => ({
    license: SPDX_IDS.has(name) ? { id: name } : { name },
  }));
}

const hashes = (sha256?: string): object[] => (sha256 ? [{ alg: 'SHA-256', content: sha256 }] : []);

function component(input: UsedInput): object {
  const purl = packageUrl(input);
  return {
    'bom-ref': purl,
    type: input.kind === 'freebsd' ? 'operating-system' : 'library',
    name: input.name,
    version: input.version,
    // CycloneDX's word for what takes part in the build and is not in the product.
    scope: input.shipped ? 'required' : 'excluded',
    purl,
    hashes: hashes(input.sha256),
    licenses: licences(input.licences),
  };
}

function dependencies(inputs: UsedInput[], own: string): object[] {
  const needs = ({ kind, depends = [] }: Input): string[] =>
    inputs.filter((other) => other.kind === kind && depends.includes(other.name)).map(packageUrl);
  return [
    { ref: FIRMWARE, dependsOn: [own, ...inputs.filter(({ shipped }) => shipped).map(packageUrl)] },
    ...inputs.map((input) => ({ ref: packageUrl(input), dependsOn: needs(input) })),
  ];
}

/** Depends on the manifest alone, so it is as reproducible as the image. */
export function makeSbom(manifest: Manifest): object {
  const { board, version, parts, outputs } = manifest;
  const inputs = [...new Map(manifest.inputs.map((input) => [packageUrl(input), input])).values()];
  const nettap = { type: 'application', name: 'nettap', version: manifest.nettap };
  // Init, the supervisor and the packet library are nettap's own, and in every image.
  const own = { 'bom-ref': 'nettap', ...nettap, scope: 'required', licenses: licences([OWN_LICENCE]) };
  return {
    $schema: 'http://cyclonedx.org/schema/bom-1.6.schema.json',
    bomFormat: 'CycloneDX',
    specVersion: '1.6',
    serialNumber: `urn:uuid:${derivedGuid(board.name, parts.system.sha256, parts.app.sha256)}`,
    version: 1,
    metadata: {
      timestamp: new Date(manifest.sourceDateEpoch * 1000).toISOString(),
      lifecycles: [{ phase: 'build' }],
      tools: { components: [nettap] },
      component: {
        'bom-ref': FIRMWARE,
        type: 'firmware',
        name: board.name,
        version,
        description: board.description || undefined,
        hashes: hashes(outputs['disk.img'].sha256),
        properties: [
          { name: 'nettap:os', value: board.os },
          { name: 'nettap:app', value: board.app.name },
        ],
      },
    },
    components: [own, ...inputs.map(component)],
    dependencies: dependencies(inputs, own['bom-ref']),
  };
}
