import type { Store } from '../store.js';
import type { Table } from '../table.js';

/** `restored`: the receiver had the readings, and lost them when it was restored or wiped. */
export const GAP_REASONS = ['overflow', 'expired', 'refused', 'withdrawn', 'purged', 'restored'] as const;
export type GapReason = (typeof GAP_REASONS)[number];

/** Readings of one holder that a consumer will never get. */
export type Gap = {
  /** The holder's resource ID and path. */
  readonly id: string;
  readonly path: string;
  readonly reason: GapReason;
  readonly count: number;
  /** The positions, and the times, of the first and the last. */
  readonly first: number;
  readonly last: number;
  readonly from: number;
  readonly to: number;
};

type Span = Pick<Gap, 'first' | 'last' | 'from' | 'to'>;

/** The parts of a span that lie in none of the gaps, which are in the order of their positions. */
export function* outside(gaps: readonly Span[], span: Span): Generator<Span> {
  let { first, from } = span;
  for (const gap of gaps) {
    if (gap.last < first || gap.first > span.last) continue;
    if (gap.first > first) yield { first, last: gap.first - 1, from, to: gap.from };
    [first, from] = [gap.last + 1, gap.to];
  }
  if (first <= span.last) yield { ...span, first, from };
}

/** How many gaps each owner keeps. Older ones count only in the totals. */
export const KEPT_GAPS = 4096;

/** Gaps on disk, under the name of their owner: a consumer, or at an IN-CSE the gateway that reported them. */
export class GapLog {
  readonly #gaps: Table<[owner: string, number: number], Gap>;
  /** Finds a gap again when it has grown. */
  readonly #numbers: Table<[owner: string, id: string, first: number, from: number], number>;
  readonly #totals: Table<string, Partial<Record<GapReason, number>>>;

  constructor(store: Store, name: string) {
    this.#gaps = store.table(name);
    this.#numbers = store.table(`${name}-numbers`);
    this.#totals = store.table(`${name}-totals`);
  }

  /** Inside a write: stores a gap, in the place of a shorter one with the same start. Gives its number. */
  put(owner: string, gap: Gap): number {
    const key = startOf(owner, gap);
    const number = this.#numbers.get(key) ?? this.#lastNumber(owner) + 1;
    const added = gap.count - (this.get(owner, number)?.count ?? 0);
    if (added <= 0) return number;
    this.#gaps.put([owner, number], gap);
    this.#numbers.put(key, number);
    const totals = this.totals(owner);
    this.#totals.put(owner, { ...totals, [gap.reason]: (totals[gap.reason] ?? 0) + added });
    const outdated = this.get(owner, number - KEPT_GAPS);
    if (outdated) this.#remove(owner, number - KEPT_GAPS, outdated);
    return number;
  }

  get(owner: string, number: number): Gap | undefined {
    return this.#gaps.get([owner, number]);
  }

  /** Oldest first. */
  *of(owner: string): Generator<[number: number, gap: Gap]> {
    for (const { key, value } of this.#gaps.entries({ start: [owner, 0], end: [owner, Infinity] }))
      yield [key[1], value];
  }

  /** Newest first. */
  latest(owner: string, limit: number): Gap[] {
    const range = { start: [owner, Infinity], end: [owner, 0], reverse: true, limit };
    return [...this.#gaps.entries(range)].map(({ value }) => value);
  }

  /** The gaps of one holder, by position. */
  *ofHolder(owner: string, id: string): Generator<Gap> {
    for (const { value } of this.#numbers.entries({ start: [owner, id], end: [owner, id, Infinity] })) {
      const gap = this.get(owner, value);
      if (gap) yield gap;
    }
  }

  /** The readings ever lost, by reason. */
  totals(owner: string): Partial<Record<GapReason, number>> {
    return this.#totals.get(owner) ?? {};
  }

  owners(): string[] {
    return [...this.#totals.entries()].map(({ key }) => key);
  }

  /** Inside a write. */
  forget(owner: string): void {
    for (const [number, gap] of this.of(owner)) this.#remove(owner, number, gap);
    this.#totals.remove(owner);
  }

  #remove(owner: string, number: number, gap: Gap): void {
    this.#gaps.remove([owner, number]);
    this.#numbers.remove(startOf(owner, gap));
  }

  #lastNumber(owner: string): number {
    return this.#gaps.first({ start: [owner, Infinity], end: [owner, 0], reverse: true })?.key[1] ?? 0;
  }
}

function startOf(owner: string, { id, first, from }: Gap): [string, string, number, number] {
  return [owner, id, first, from];
}
