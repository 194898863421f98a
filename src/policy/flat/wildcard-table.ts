// Finds the patterns that a text fits without trying them all. Each is filed under its rarest literal
// piece, so `Cpump7*`, `C*-7` and `*7*` are tried only on a text that holds that piece.
import { append } from '../../util/arrays.js';
import { fitsWildcard, type Wildcard, wildcardOf } from '../wildcard.js';
import { ABSENT, FlatReader, FlatWriter } from './bytes.js';
import { someKeyAt, writeTrie } from './trie.js';

interface Entry {
  /** Under its first piece, a pattern is stored without it, since the trie has matched that. */
  readonly pieces: Wildcard;
  readonly item: number;
}

/** Returns the table's offset. */
export function writeWildcards(out: FlatWriter, items: ReadonlyMap<string, number>): number {
  if (items.size === 0) return ABSENT;
  const entries = [...items].map(([pattern, item]) => ({ pieces: wildcardOf(pattern), item }));
  const uses = new Map<string, number>();
  for (const { pieces } of entries) for (const piece of pieces) uses.set(piece, (uses.get(piece) ?? 0) + 1);
  const usesOf = (piece: string): number => (piece === '' ? Infinity : (uses.get(piece) ?? 0));

  const [byFirst, byLater] = [new Map<string, Entry[]>(), new Map<string, Entry[]>()];
  for (const { pieces, item } of entries) {
    const rarest = pieces.reduce((best, piece) => (usesOf(piece) < usesOf(best) ? piece : best));
    if (rarest === pieces[0]) append(byFirst, rarest, { pieces: pieces.with(0, ''), item });
    else append(byLater, rarest, { pieces, item });
  }
  const tries = [byFirst, byLater].map((lists) =>
    writeTrie(out, new Map([...lists].map(([piece, list]) => [piece, writeEntries(out, list)]))),
  );
  return out.record(() => tries.forEach((trie) => out.uint(trie)));
}

function writeEntries(out: FlatWriter, entries: readonly Entry[]): number {
  return out.record(() =>
    out.list(entries, ({ pieces, item }) => {
      out.texts(pieces);
      out.uint(item);
    }),
  );
}

/** Calls `visit` with the item of each pattern that `text` fits, until it returns true. It moves `input`. */
export function someWildcard(
  input: FlatReader,
  table: number,
  text: string,
  visit: (item: number) => boolean,
): boolean {
  if (table === ABSENT) return false;
  input.offset = table;
  const byFirst = input.uint();
  const byLater = input.uint();
  if (someKeyAt(input, byFirst, text, 0, (list, end) => someEntry(input.at(list), text.slice(end), visit)))
    return true;
  if (byLater === ABSENT) return false;

  // A piece may stand in the text many times.
  const lists = new Set<number>();
  const collect = (list: number): boolean => {
    lists.add(list);
    return false;
  };
  for (let start = 0; start < text.length; start++) someKeyAt(input, byLater, text, start, collect);
  for (const list of lists) if (someEntry(input.at(list), text, visit)) return true;
  return false;
}

/** A table on its own. The result lists the patterns that a text fits. */
export function wildcardFinder(patterns: readonly string[]): (text: string) => string[] {
  const out = new FlatWriter();
  const table = writeWildcards(out, new Map(patterns.map((pattern, index) => [pattern, index])));
  const input = FlatReader.atRoot(out.finish(table));
  return (text) => {
    const found: string[] = [];
    someWildcard(input, table, text, (index) => {
      found.push(patterns[index] ?? '');
      return false;
    });
    return found;
  };
}

function someEntry(input: FlatReader, text: string, visit: (item: number) => boolean): boolean {
  for (let left = input.uint(); left > 0; left--) {
    const pieces = input.texts();
    const item = input.uint();
    if (fitsWildcard(pieces, text) && visit(item)) return true;
  }
  return false;
}
