/** The mirrors in the host's apt configuration that may be Debian's: sources.list(5). */
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fallbackProxies } from '../http.ts';

export interface Mirror {
  /** Without a slash at its end. */
  url: string;
  /** The key files that the host trusts for it, or a key itself. */
  signedBy?: string;
}

export interface Source extends Mirror {
  suite: string;
  components: string[];
}

const CODENAME = /^(buster|bullseye|bookworm|trixie|forky|duke|sid)(-security|\/updates)?$/;
/** Many other repositories call their one suite "stable". */
const ALIAS = /^((old)*stable|testing|unstable)(-security)?$/;
const words = (text: string = ''): string[] => text.split(/\s+/).filter(Boolean);

export function parseList(text: string): Source[] {
  return [...text.matchAll(/^[ \t]*deb[ \t]+(?:\[([^\]\n]*)\][ \t]*)?([^#\n]+)/gm)].map(
    ([, options = '', rest]) => {
      const [url = '', suite = '', ...components] = words(rest);
      return { url, suite, components, signedBy: /signed-by=(\S+)/.exec(options)?.[1] };
    },
  );
}

export function parseDeb822(text: string): Source[] {
  const paragraphs = text
    .replaceAll('\r', '')
    .replace(/^#.*\n?/gm, '')
    .split(/\n[ \t]*\n/);
  return paragraphs.flatMap((paragraph) => {
    const field = (name: string): string | undefined =>
      new RegExp(`^${name}:(.*(?:\\n[ \\t].*)*)`, 'im').exec(paragraph)?.[1].trim();
    if (!words(field('Types')).includes('deb') || /^(no|false)$/i.test(field('Enabled') ?? '')) return [];
    const shared = {
      components: words(field('Components')),
      signedBy: field('Signed-By')?.replace(/^[ \t]+\.?/gm, ''),
    };
    return words(field('URIs')).flatMap((url) =>
      words(field('Suites')).map((suite) => ({ url, suite, ...shared })),
    );
  });
}

function aptSettings(): Record<string, string> {
  const names = [
    'list',
    'Dir::Etc::sourcelist/f',
    'parts',
    'Dir::Etc::sourceparts/d',
    'http',
    'Acquire::http::Proxy',
    'https',
    'Acquire::https::Proxy',
  ];
  try {
    const text = execFileSync('apt-config', ['shell', ...names], { encoding: 'utf8', stdio: 'pipe' });
    return Object.fromEntries([...text.matchAll(/^(\w+)='(.*)'$/gm)].map(([, name, value]) => [name, value]));
  } catch {
    return {};
  }
}

/** A file that this user may not read names no mirror. */
function textOf(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Debian's cloud images name a file that lists the mirrors: apt-transport-mirror(1). */
function urlsOf(url: string): string[] {
  const list = /^mirror\+file:(?:\/\/)?(.*)/.exec(url)?.[1];
  const urls = list ? (textOf(list).match(/^\w+:\S+/gm) ?? []) : [url.replace(/^copy:/, 'file:')];
  return urls.filter((each) => /^(https?|file):/.test(each)).map((each) => each.replace(/\/+$/, ''));
}

export function hostMirrors(): { main: Mirror[]; security: Mirror[] } {
  const { list = '', parts = '', http, https = http } = aptSettings();
  for (const [scheme, proxy] of Object.entries({ http, https }))
    if (proxy?.startsWith('http')) fallbackProxies[scheme] = proxy;
  const names = existsSync(parts) ? readdirSync(parts).filter((name) => /\.(list|sources)$/.test(name)) : [];
  const sources = [list, ...names.sort().map((name) => join(parts, name))]
    .flatMap((path) => (path.endsWith('.sources') ? parseDeb822 : parseList)(textOf(path)))
    .filter(
      ({ url, suite, components }) =>
        components.includes('main') && (CODENAME.test(suite) || (ALIAS.test(suite) && /debian/i.test(url))),
    );
  const mirrors = (security: boolean): Mirror[] =>
    sources
      .filter(({ suite }) => /security|updates/.test(suite) === security)
      .flatMap(({ url, signedBy }) => urlsOf(url).map((each) => ({ url: each, signedBy })));
  return { main: mirrors(false), security: mirrors(true) };
}
