export const NONE: readonly never[] = [];

/** The items that are there, in a list without the spare room that V8 leaves in one that has grown. */
export function compact<Item>(items: readonly (Item | undefined)[]): readonly Item[] {
  return items.some(isThere) ? items.filter(isThere).slice() : NONE;
}

function isThere<Item>(item: Item | undefined): item is Item {
  return item !== undefined;
}

/** One list of all their items. `flat` is slow, and most rules name one originator. */
export function joined<Item>(lists: readonly (readonly Item[])[]): readonly Item[] {
  return lists.length === 1 && lists[0] ? lists[0] : compact(lists.flat());
}

export function append<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
