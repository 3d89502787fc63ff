/** Names the files of an overlay that cannot be what their owner meant. */
import { posix } from 'node:path';
import { BadInput } from '../../core/errors.ts';
import { isElf } from '../support/elf/elf.ts';
import { readContent } from '../support/tree/content.ts';
import { type FileNode, Tree } from '../support/tree/tree.ts';

const HEAD_SIZE = 1024;
const MOST_SHOWN = 20;
const LFS_POINTER = /^version https:\/\/git-lfs\.github\.com\/spec\/v1\r?\noid sha256:/;
/** What the running system, or the base system's files, will put there. */
const FILLED_LATER = /^\/(dev|proc|sys|run|tmp|data|(usr\/)?lib(64|exec)?)(\/|$)/;

/** By the first bytes, as Latin-1 text. */
// biome-ignore-start lint/suspicious/noControlCharactersInRegex: these are magic numbers
const SIGNS: [RegExp, string][] = [
  [/^\x7fELF/, 'is a program or library for another processor than x86-64'],
  [/^[\xce\xcf]\xfa\xed\xfe/, 'is a macOS program'],
  [/^MZ.{0,1000}PE\0\0/s, 'is a Windows or UEFI program'],
  [/^#![^\n]*\r\n/, 'is a script with Windows line ends, so its interpreter will not be found'],
  [/^\xef\xbb\xbf#!/, 'is a script with a byte-order mark, so it will not start'],
  [/^-----BEGIN [A-Z ]*PRIVATE KEY-----/m, 'holds a private key, which everyone with the image can read'],
  [/^<{7} .*^={7}\r?$/ms, 'holds the marks of a merge conflict'],
  [/^(\.\.\/)*\.git\/annex\/objects\/|^\/annex\/objects\//, 'stands for a git-annex file that is not here'],
];
// biome-ignore-end lint/suspicious/noControlCharactersInRegex: these are magic numbers

function doubtAbout(
  path: string,
  { content, mode }: FileNode,
  root: Tree,
  has: (path: string) => boolean,
): string | undefined {
  const bytes = readContent(content, 0, HEAD_SIZE);
  const head = bytes.toString('latin1');
  if (LFS_POINTER.test(head))
    throw new BadInput(
      `The overlay file ${path} is a Git LFS pointer, not the file itself.`,
      'Run git lfs pull.',
    );
  const isProgram = isElf(bytes) || head.startsWith('#!');
  const sign = !isElf(bytes) && SIGNS.find(([pattern]) => pattern.test(head));
  if (sign) return sign[1];
  if (isProgram && /\/s?bin\/[^/]+$/.test(path) && !(mode & 0o100))
    return 'is a program without the execute bit';
  if (/(~|\.(swp|orig|rej))$/.test(path)) return "is an editor's or a merge's leftover";
  const [, interpreter] = /^#!\s*(\S+)/.exec(head) ?? [];
  if (interpreter && mode & 0o100 && !has(interpreter))
    return `is a script for ${interpreter}, which the image lacks`;
  const target = /^[\w./+-]{3,}$/.test(head) && root.find(posix.resolve(posix.dirname(path), head));
  if (target && head !== posix.basename(path))
    return `holds only the name ${head}, as a link does in a checkout without links`;
  return undefined;
}

/** Throws for what is surely wrong, and returns what may be meant, as a file to serve is. */
export function checkOverlays(overlays: Tree, under: Tree, programs: string[]): string[] {
  const root = new Tree();
  for (const tree of [under, overlays]) root.add(tree);
  const has = (path: string): boolean => {
    const real = root.realPath(path);
    return root.find(real) !== undefined || programs.some((program) => program.endsWith(real));
  };
  const doubts = [...overlays.walk()].flatMap(([path, node]) => {
    if (node.type === 'folder') return [];
    const dangling = node.type === 'link' && !has(path) && !FILLED_LATER.test(root.realPath(path));
    const doubt =
      node.type === 'file'
        ? doubtAbout(path, node, root, has)
        : dangling && `links to ${node.target}, which the image lacks`;
    const replaces = !path.startsWith('/etc/') && under.find(path) && "replaces one of nettap's own files";
    return doubt || replaces ? [`The overlay file ${path} ${doubt || replaces}.`] : [];
  });
  if (doubts.length <= MOST_SHOWN) return doubts;
  return [...doubts.slice(0, MOST_SHOWN), `${doubts.length - MOST_SHOWN} more overlay files are in doubt.`];
}
