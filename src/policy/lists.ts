export const NONE: readonly never[] = [];

/** The items that are there, in a list without the spare room that V8 leaves in one that has grown. */
export function present<Item>(items: readonly (Item | undefined)[]): readonly Item[] {
  const kept = items.filter((item) => item !== undefined);
  return kept.length === 0 ? NONE : kept.slice();
}

export function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
