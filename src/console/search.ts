// Searches a list whose items have states, as those of the devices and of the fleet do.
import type { Page } from './views.js';

export interface ListSearch {
  /** A state, or else a part of one of an item's texts. */
  readonly search: string;
  /** Counts from 1. */
  readonly offset: number;
  readonly size: number;
}

interface Searchable<Item, State extends string> {
  /** A zero for each state. */
  readonly counts: Record<State, number>;
  readonly statesOf: (item: Item) => State[];
  readonly textsOf: (item: Item) => (string | null)[];
}

/** One page of what matches. The counts are of all items, whatever the search. */
export function searchPage<Item, State extends string>(
  all: readonly Item[],
  { search, offset, size }: ListSearch,
  { counts: zeros, statesOf, textsOf }: Searchable<Item, State>,
): Page<Item> & { counts: Record<State, number> } {
  const counts = { ...zeros };
  for (const state of all.flatMap(statesOf)) counts[state]++;
  const wanted = search.trim().toLowerCase();
  const found = all.filter((item) =>
    Object.hasOwn(counts, wanted)
      ? statesOf(item).some((state) => state === wanted)
      : textsOf(item).some((text) => text?.toLowerCase().includes(wanted)),
  );
  const end = offset - 1 + size;
  return { items: found.slice(offset - 1, end), counts, next: end < found.length ? end + 1 : undefined };
}
