export const NONE: readonly never[] = [];

/** Drops undefined items. `slice` frees the spare capacity that V8 leaves in a list that has grown. */
export function compact<Item>(items: readonly (Item | undefined)[]): readonly Item[] {
  return items.some(isDefined) ? items.filter(isDefined).slice() : NONE;
}

function isDefined<Item>(item: Item | undefined): item is Item {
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
