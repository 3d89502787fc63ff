/** The licence texts that an image must carry for what it holds. */
import { PATHS } from '../../../overlay/formats/paths.ts';
import { ownText } from '../../core/paths.ts';
import type { System } from '../2-inputs/archive.ts';
import { commonLicences, copyrightOf, licencesOf } from '../2-inputs/debian/unpack.ts';
import type { Input, UsedInput } from '../2-inputs/input.ts';
import type { NpmInput } from '../2-inputs/npm.ts';
import { readContent } from '../support/tree/content.ts';
import type { Tree } from '../support/tree/tree.ts';

const noticePath = (name: string): string => `${PATHS.notices}/${name.replaceAll('/', '-')}`;

export function addNpmNotices(root: Tree, packages: NpmInput[]): void {
  root.file(noticePath('nettap'), ownText('LICENSE'));
  for (const { name, notice, shipped } of packages) if (shipped) root.file(noticePath(name), notice);
}

function describe(system: System, { kind, name }: Input): { notice: string; licences: string[] } {
  if (kind === 'freebsd') {
    return {
      notice: readContent(system.require('/COPYRIGHT').content).toString(),
      licences: ['BSD-2-Clause', 'BSD-3-Clause', 'BSD-4-Clause-UC'],
    };
  }
  const notice = copyrightOf(system, name) ?? '';
  return { notice, licences: licencesOf(notice) };
}

/** Adds the notices of the `shipped` inputs of `system`, and describes all of its inputs. */
export function addSystemNotices(root: Tree, system: System, shipped: Set<string | undefined>): UsedInput[] {
  return system.archives.map(({ input }) => {
    const { name } = input;
    const { notice, licences } = describe(system, input);
    if (shipped.has(name)) {
      root.file(noticePath(name), notice);
      for (const licence of commonLicences(notice)) {
        const text = system.find(`/usr/share/common-licenses/${licence}`);
        if (text) root.file(noticePath(licence), text.content);
      }
    }
    return { ...input, shipped: shipped.has(name), licences };
  });
}
