/** Opens Debian packages, and reads their licences. */
import { statSync } from 'node:fs';
import { readContent } from '../support/tree/content.ts';
import { type Archive, openArchive, System } from './archive.ts';
import { downloadPath } from './downloads.ts';
import type { Input } from './input.ts';

const UNPACKING = {
  command: ['dpkg-deb', '--fsys-tarfile'],
  // Manuals, translations, and drivers for hardware that has no place in a wired appliance.
  skip: /^\/usr\/share\/(?!doc\/[^/]+\/copyright$|common-licenses\/)|\/gconv\/|\/kernel\/(sound|drivers\/(gpu|media|staging|infiniband|iio|comedi|net\/wireless))\//,
};

const AT_ONCE = 3;

const downloadSize = ({ sha256 }: Input): number => statSync(downloadPath(sha256)).size;

export async function openDebian(packages: Input[]): Promise<System> {
  const archives: Archive[] = [];
  // The largest takes longer than all the others together, so it must not be the last to start.
  const queue = packages.toSorted((a, b) => downloadSize(b) - downloadSize(a));
  const work = async (): Promise<void> => {
    for (let next = queue.shift(); next; next = queue.shift())
      archives[packages.indexOf(next)] = await openArchive(next, UNPACKING);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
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
