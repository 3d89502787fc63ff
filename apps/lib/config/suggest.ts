/** Edit distance in which a swap of neighbours costs one. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const change = rows[i - 1][j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1);
      row[j] = Math.min(change, rows[i - 1][j] + 1, row[j - 1] + 1);
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      if (swapped) row[j] = Math.min(row[j], rows[i - 2][j - 2] + 1);
    }
    rows.push(row);
  }
  return rows[a.length][b.length];
}

/** A sentence, with a leading space, that offers the nearest of `names`; empty when none is near. */
export function didYouMean(typed: string, names: Iterable<string>): string {
  let best = Math.max(2, Math.floor(typed.length / 3)) + 1;
  let sentence = '';
  for (const name of names) {
    if (Math.abs(name.length - typed.length) >= best) continue;
    const cost = distance(typed.toLowerCase(), name.toLowerCase());
    if (cost >= best || cost >= name.length) continue;
    best = cost;
    sentence = ` Did you mean "${name}"?`;
  }
  return sentence;
}
