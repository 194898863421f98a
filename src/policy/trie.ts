/** A radix tree: finds every key that stands at one place in a text, however many keys there are. */
export class Trie<Item> {
  #label: string;
  #items: Item[] | undefined;
  #children: Map<number, Trie<Item>> | undefined;

  constructor(label = '') {
    this.#label = label;
  }

  add(key: string, item: Item): void {
    if (key === '') {
      if (this.#items) this.#items.push(item);
      else this.#items = [item];
      return;
    }
    this.#children ??= new Map();
    let child = this.#children.get(key.charCodeAt(0)) ?? new Trie<Item>(key);
    let shared = 1;
    while (shared < key.length && key[shared] === child.#label[shared]) shared++;
    if (shared < child.#label.length) child = child.#splitAt(shared);
    this.#children.set(key.charCodeAt(0), child);
    child.add(key.slice(shared), item);
  }

  /** Adds to `found`, unless it is there, the list of items of each key that starts at `start`. */
  collect(text: string, start: number, found: (readonly Item[])[]): void {
    if (this.#items && !found.includes(this.#items)) found.push(this.#items);
    if (start >= text.length) return;
    const child = this.#children?.get(text.charCodeAt(start));
    if (child && text.startsWith(child.#label, start))
      child.collect(text, start + child.#label.length, found);
  }

  #splitAt(length: number): Trie<Item> {
    const parent = new Trie<Item>(this.#label.slice(0, length));
    this.#label = this.#label.slice(length);
    parent.#children = new Map([[this.#label.charCodeAt(0), this]]);
    return parent;
  }
}
