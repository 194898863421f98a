import { Trie } from './trie.js';
import { fitsWildcard, type Wildcard, wildcardOf } from './wildcard.js';

interface Entry<Item> {
  readonly wildcard: Wildcard;
  readonly item: Item;
}

/**
 * Finds the patterns that a text fits without trying them all. Each is filed under its rarest literal
 * piece, so `Cpump7*`, `C*-7` and `*7*` are tried only on a text that holds that piece.
 */
export class WildcardTable<Item> {
  readonly #byStart = new Trie<Entry<Item>>();
  #byLaterPiece: Trie<Entry<Item>> | undefined;

  constructor(patterns: Iterable<readonly [pattern: string, item: Item]>) {
    const entries = Array.from(patterns, ([pattern, item]) => ({ wildcard: wildcardOf(pattern), item }));
    const uses = new Map<string, number>();
    for (const piece of entries.flatMap(({ wildcard }) => wildcard))
      uses.set(piece, (uses.get(piece) ?? 0) + 1);
    const usesOf = (piece: string): number => (piece === '' ? Infinity : (uses.get(piece) ?? 0));

    for (const entry of entries) {
      const rarest = entry.wildcard.reduce((best, piece) => (usesOf(piece) < usesOf(best) ? piece : best));
      const trie = rarest === entry.wildcard[0] ? this.#byStart : (this.#byLaterPiece ??= new Trie());
      trie.add(rarest, entry);
    }
  }

  /** Calls `visit` with the item of each pattern that `text` fits, until it returns true. */
  some(text: string, visit: (item: Item) => boolean): boolean {
    const found: Entry<Item>[][] = [];
    this.#byStart.collect(text, 0, found);
    if (this.#byLaterPiece) {
      for (let start = 0; start < text.length; start++) this.#byLaterPiece.collect(text, start, found);
    }
    return found.some((entries) =>
      entries.some(({ wildcard, item }) => fitsWildcard(wildcard, text) && visit(item)),
    );
  }
}
