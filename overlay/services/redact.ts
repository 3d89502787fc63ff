/** Takes settings out of text that anyone may read. */

const HIDDEN = '…';
const QUOTED = /"[^"]*"|(?<!\w)'[^']*'|`[^`]*`/g;
/** A shorter value is hidden only where it stands as a word. */
const SHORTEST_FRAGMENT = 4;

/** The values at every depth, and the names of what lies in a table, such as its users. */
function wordsOf(value: unknown, depth = 0): string[] {
  if (typeof value === 'string') return [value, ...value.split(/[\s/]+/)];
  if (typeof value === 'number') return [String(value)];
  if (typeof value !== 'object' || value === null) return [];
  const names = depth > 0 && !Array.isArray(value) ? Object.keys(value) : [];
  return [...names, ...Object.values(value).flatMap((inner) => wordsOf(inner, depth + 1))];
}

/** Quotations go too, since a parser's complaint may quote a part of a value. */
export function redact(text: string, settings: unknown): string {
  const shown = wordsOf(settings).filter((word) => word && text.includes(word));
  let result = text;
  for (const word of shown.sort((a, b) => b.length - a.length)) {
    const pattern =
      word.length < SHORTEST_FRAGMENT
        ? new RegExp(`(?<!\\w)${word.replace(/\W/g, '\\$&')}(?!\\w)`, 'g')
        : word;
    result = result.replaceAll(pattern, HIDDEN);
  }
  return result.replace(QUOTED, HIDDEN);
}
