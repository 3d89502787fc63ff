/** Opens Debian packages, and reads their licences. */
import { readContent } from '../../support/tree/content.ts';
import { type Archive, openArchive, System } from '../archive.ts';
import type { Input } from '../input.ts';

/** Manuals, translations, and drivers for hardware that has no place in a wired appliance. */
const NOT_NEEDED =
  /^\/usr\/share\/(?!doc\/[^/]+\/copyright$|common-licenses\/)|\/gconv\/|\/kernel\/(sound|drivers\/(gpu|media|staging|infiniband|iio|comedi|net\/wireless))\//;

export async function openDebian(packages: Input[]): Promise<System> {
  const archives: Archive[] = [];
  for (const input of packages) archives.push(await openArchive(input, NOT_NEEDED));
  return new System(archives);
}

/** A package's copyright file. Packages built from one source often link to one package's folder. */
export function copyrightOf(system: System, name: string): string | undefined {
  const link = system.archives.find(({ input }) => input.name === name)?.member(`/usr/share/doc/${name}`);
  const owner = link?.type === 'link' ? link.target : name;
  const file = system.find(`/usr/share/doc/${owner}/copyright`);
  return file && readContent(file.content).toString();
}

/** The texts under /usr/share/common-licenses that a copyright file refers to. */
export function commonLicences(copyright: string): string[] {
  const references = copyright.matchAll(
    /\/usr\/share\/common-licenses\/([A-Za-z0-9]+(?:-[0-9]+(?:\.[0-9]+)?)?)/g,
  );
  return [...new Set([...references].map(([, name]) => name))].sort();
}

/** The licences that a copyright file names, in Debian's own short names. */
export function licencesOf(copyright: string): string[] {
  const named = [...copyright.matchAll(/^License: *(\S.*?)\s*$/gm)].map(([, name]) => name);
  return named.length > 0 ? [...new Set(named)].sort() : commonLicences(copyright);
}
