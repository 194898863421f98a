import type { Store } from './store.js';

const ITEMS_PER_WRITE = 200;

/** Makes a change for each item, in writes that are short enough not to hold up others. */
export async function inSlices<Item>(
  { store }: { readonly store: Store },
  items: readonly Item[],
  change: (item: Item) => void,
): Promise<void> {
  for (let start = 0; start < items.length; start += ITEMS_PER_WRITE)
    await store.write(() => items.slice(start, start + ITEMS_PER_WRITE).forEach((item) => change(item)));
}
