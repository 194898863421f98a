import { append } from '../util/arrays.js';

/**
 * A radix tree: finds every key that stands at one place in a text, however many keys there are. Its nodes
 * are numbered breadth first and kept in flat arrays, so that 10,000 keys still fit the processor's cache.
 */
export class Trie<Item> {
  /** Node n has the characters from `labelStarts[n]` up to `labelStarts[n + 1]`, and its children likewise. */
  readonly #labels: string;
  readonly #labelStarts: Uint32Array;
  readonly #childStarts: Uint32Array;
  readonly #items: (Item | undefined)[] = [];

  /** No key may be empty. */
  constructor(items: ReadonlyMap<string, Item>) {
    const labels: string[] = [];
    const labelStarts = [0];
    const childStarts = [1];
    const nodes = [{ keys: [...items.keys()], start: 0, end: 0 }];
    for (const { keys, start, end } of nodes) {
      const path = keys[0]?.slice(0, end) ?? '';
      for (const branch of branchesAt(end, keys))
        nodes.push({ keys: branch, start: end, end: sharedLength(branch, end) });
      labels.push(path.slice(start));
      labelStarts.push((labelStarts.at(-1) ?? 0) + end - start);
      childStarts.push(nodes.length);
      this.#items.push(items.get(path));
    }
    this.#labels = labels.join('');
    this.#labelStarts = Uint32Array.from(labelStarts);
    this.#childStarts = Uint32Array.from(childStarts);
  }

  /** Adds to `found`, unless it is there, the item of each key that starts at `start`. */
  collect(text: string, start: number, found: Item[]): void {
    let at = start;
    for (let node = this.#childOf(0, text, at); node !== undefined; node = this.#childOf(node, text, at)) {
      const end = this.#labelStarts[node + 1] ?? 0;
      for (let index = this.#labelStarts[node] ?? 0; index < end; index++, at++) {
        if (at === text.length || this.#labels.charCodeAt(index) !== text.charCodeAt(at)) return;
      }
      const item = this.#items[node];
      if (item !== undefined && !found.includes(item)) found.push(item);
    }
  }

  #childOf(node: number, text: string, at: number): number | undefined {
    if (at === text.length) return undefined;
    const code = text.charCodeAt(at);
    const end = this.#childStarts[node + 1] ?? 0;
    for (let child = this.#childStarts[node] ?? 0; child < end; child++) {
      if (this.#labels.charCodeAt(this.#labelStarts[child] ?? 0) === code) return child;
    }
    return undefined;
  }
}

/** The keys that go on beyond `depth`, grouped by their next character. */
function branchesAt(depth: number, keys: readonly string[]): Iterable<string[]> {
  const branches = new Map<string, string[]>();
  for (const key of keys) if (key.length > depth) append(branches, key.charAt(depth), key);
  return branches.values();
}

function sharedLength(keys: readonly string[], known: number): number {
  const first = keys[0] ?? '';
  let length = known;
  while (length < first.length && keys.every((key) => key[length] === first[length])) length++;
  return length;
}
