/** The candidate that `name` most likely misspells, if any is close. Letter case, `_` and `-` do not count. */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  const typed = normalize(name);
  let best: string | undefined;
  let least = Infinity;
  for (const candidate of candidates) {
    const meant = normalize(candidate);
    const edits = distance(typed, meant);
    const shortened = typed.length > 2 && (meant.startsWith(typed) || typed.startsWith(meant));
    if (edits < least && (shortened || edits <= Math.max(2, meant.length / 3)))
      [best, least] = [candidate, edits];
  }
  return best;
}

function normalize(name: string): string {
  return name.slice(0, 100).toLowerCase().replace(/[_-]/g, '');
}

/** The Levenshtein distance, computed one row at a time. */
function distance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    let [diagonal, left] = [0, i];
    row = row.map((above, j) => {
      left = j === 0 ? i + 1 : Math.min(above + 1, left + 1, diagonal + (from[i] === to[j - 1] ? 0 : 1));
      diagonal = above;
      return left;
    });
  }
  return row.at(-1) ?? 0;
}
