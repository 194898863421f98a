/** The literal pieces around the stars of a pattern: `C*-hall*` is `['C', '-hall', '']`. */
export type Wildcard = readonly string[];

export function wildcardOf(pattern: string): Wildcard {
  return pattern.split(/\*+/);
}

/** A star never crosses `/`. The leftmost place for each piece is always the best, so nothing backtracks. */
export function fitsWildcard(pieces: Wildcard, text: string): boolean {
  const first = pieces[0] ?? '';
  if (pieces.length === 1) return text === first;
  if (!text.startsWith(first)) return false;
  let end = first.length;
  for (let index = 1; index < pieces.length; index++) {
    const piece = pieces[index] ?? '';
    const start = index === pieces.length - 1 ? text.length - piece.length : text.indexOf(piece, end);
    if (start < end || !text.startsWith(piece, start)) return false;
    const slash = text.indexOf('/', end);
    if (slash !== -1 && slash < start) return false;
    end = start + piece.length;
  }
  return true;
}
