/** The order of Debian's versions: deb-version(7). */

/** A tilde comes before the end, and letters before other signs. */
function rank(character: string | undefined): number {
  if (character === undefined) return 0;
  if (character === '~') return -1;
  return character.charCodeAt(0) + (/[a-z]/i.test(character) ? 0 : 256);
}

function comparePart(a: string, b: string): number {
  const [left, right] = [a, b].map((part) => [...part.matchAll(/(\D*)(\d*)/g)]);
  for (let run = 0; run < Math.max(left.length, right.length); run++) {
    const [[, textA = '', digitsA = ''], [, textB = '', digitsB = '']] = [left[run] ?? [], right[run] ?? []];
    for (let at = 0; at < Math.max(textA.length, textB.length); at++)
      if (textA[at] !== textB[at]) return rank(textA[at]) - rank(textB[at]);
    if (BigInt(digitsA) !== BigInt(digitsB)) return Number(BigInt(digitsA) - BigInt(digitsB));
  }
  return 0;
}

export function compareDebianVersions(a: string, b: string): number {
  const [left, right] = [a, b].map((version) => /^(?:(\d+):)?(.*?)(?:-([^-]*))?$/s.exec(version) as string[]);
  return [1, 2, 3].reduce((order, part) => order || comparePart(left[part] ?? '', right[part] ?? ''), 0);
}
