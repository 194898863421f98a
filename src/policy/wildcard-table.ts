import { Trie } from './trie.js';
import { fitsWildcard, type Wildcard, wildcardOf } from './wildcard.js';

interface Entry<Item> {
  /** The length of the prefix that the trie has already matched. The remaining text must match `rest`. */
  readonly known: number;
  readonly rest: Wildcard;
  readonly item: Item;
  /** Another entry filed under the same piece. */
  readonly next: Entry<Item> | undefined;
}

/**
 * Finds the patterns that a text fits without trying them all. Each is filed under its rarest literal
 * piece, so `Cpump7*`, `C*-7` and `*7*` are tried only on a text that holds that piece.
 */
export class WildcardTable<Item> {
  readonly #byStart: Trie<Entry<Item>> | undefined;
  readonly #byLaterPiece: Trie<Entry<Item>> | undefined;

  /** The patterns are in absolute form, so none starts with a star. */
  constructor(items: ReadonlyMap<string, Item>) {
    const uses = new Map<string, number>();
    for (const piece of [...items.keys()].flatMap(wildcardOf)) uses.set(piece, (uses.get(piece) ?? 0) + 1);
    const usesOf = (piece: string): number => (piece === '' ? Infinity : (uses.get(piece) ?? 0));
    // Entries share what is equal, which keeps it in the processor's cache.
    const sharedPiece = interning((piece) => piece);
    const sharedWildcard = interning((pattern) => wildcardOf(pattern).map(sharedPiece));

    const [byStart, byLaterPiece] = [new Map<string, Entry<Item>>(), new Map<string, Entry<Item>>()];
    for (const [pattern, item] of items) {
      const pieces = wildcardOf(pattern);
      const rarest = pieces.reduce((best, piece) => (usesOf(piece) < usesOf(best) ? piece : best));
      const [entries, known] = rarest === pieces[0] ? [byStart, rarest.length] : [byLaterPiece, 0];
      const rest = sharedWildcard(pattern.slice(known));
      entries.set(rarest, { known, rest, item, next: entries.get(rarest) });
    }
    if (byStart.size > 0) this.#byStart = new Trie(byStart);
    if (byLaterPiece.size > 0) this.#byLaterPiece = new Trie(byLaterPiece);
  }

  /** Calls `visit` with the item of each pattern that `text` fits, until it returns true. */
  some(text: string, visit: (item: Item) => boolean): boolean {
    const found: Entry<Item>[] = [];
    this.#byStart?.collect(text, 0, found);
    if (this.#byLaterPiece) {
      for (let start = 0; start < text.length; start++) this.#byLaterPiece.collect(text, start, found);
    }
    for (const first of found) {
      for (let entry: Entry<Item> | undefined = first; entry; entry = entry.next) {
        if (fitsWildcard(entry.rest, text.slice(entry.known)) && visit(entry.item)) return true;
      }
    }
    return false;
  }
}

function interning<Made>(make: (text: string) => Made): (text: string) => Made {
  const made = new Map<string, Made>();
  return (text) => {
    const result = made.get(text) ?? make(text);
    made.set(text, result);
    return result;
  };
}
