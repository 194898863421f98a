// The keys of the indexes by type and by label: the term, the serials from the CSEBase down to the resource or to the
// instance's holder, 0, and the position. So the entries of one term in any subtree are one range, parents first.
import type { ResourceKey } from './resource.js';
import { prefixed, type Range, type Table } from './table.js';

/** A key has room for few more serials. Of a longer lineage it holds the first ones and the last. */
const MAX_SERIALS = 64;

export type SubtreeKey = [term: number | string, ...lineageAndPosition: number[]];

/** The part of the tree that a search covers. It may find more, so the caller checks what it gets. */
export interface SearchScope {
  /** The serials from the CSEBase down to the top of the subtree. */
  readonly lineage: readonly number[];
  /** How far below the top it reaches. */
  readonly levels: number;
  readonly withInstances: boolean;
}

export const WHOLE_TREE: SearchScope = { lineage: [], levels: Infinity, withInstances: true };

export function subtreeKey(term: number | string, lineage: readonly number[], position: number): SubtreeKey {
  const kept =
    lineage.length > MAX_SERIALS ? [...lineage.slice(0, MAX_SERIALS - 1), ...lineage.slice(-1)] : lineage;
  return [term, ...kept, 0, position];
}

/** It jumps over each run of entries outside the scope, and yields undefined for it so that the caller can pause. */
export function* searchSubtree(
  index: Table<SubtreeKey, true>,
  term: number | string,
  { lineage, levels, withInstances }: SearchScope,
): Generator<ResourceKey | undefined> {
  const whole = prefixed(term, ...lineage.slice(0, MAX_SERIALS - 1));
  const deepest = lineage.length + levels;
  for (let rest: Range | undefined = whole; rest;) {
    let skipped: number[] | undefined;
    for (const { key } of index.entries(rest)) {
      const [, ...serials] = key;
      const [, position = 0] = serials.splice(-2);
      if (serials.length + Math.sign(position) > deepest) skipped = serials.slice(0, deepest);
      else if (position > 0 && !withInstances) skipped = [...serials, 0];
      if (skipped) break;
      yield [serials.at(-1) ?? 0, position];
    }
    if (skipped) yield undefined;
    rest = skipped && { start: prefixed(term, ...skipped).end, end: whole.end };
  }
}
