// Policies and groups that live on another CSE, as a decision sees them: at once, and without waiting.
import type { Source } from './access.js';
import type { Roster } from './roster.js';

export type Copy =
  | { readonly kind: 'policy'; readonly pv: Source; readonly pvs: Source }
  | { readonly kind: 'group'; readonly roster: Roster }
  /** Missing, unreachable, or on a CSE that may not be asked. */
  | { readonly kind: 'unusable' }
  /** `fetched` resolves once more is known. */
  | { readonly kind: 'untried'; readonly fetched: Promise<void> };

export const UNUSABLE: Copy = { kind: 'unusable' };

export class Copies {
  /** Gives what is known of an address, and starts to fetch what is not. It must not wait. */
  lookUp: (address: string) => Copy = () => UNUSABLE;
  #missed: Set<Promise<void>> | undefined;

  of(address: string): Copy {
    const copy = this.lookUp(address);
    if (copy.kind === 'untried') this.#missed?.add(copy.fetched);
    return copy;
  }

  /** The fetches whose results `decide` had to do without. */
  missedBy(decide: () => unknown): Promise<void>[] {
    const missed = (this.#missed = new Set<Promise<void>>());
    try {
      decide();
      return [...missed];
    } finally {
      this.#missed = undefined;
    }
  }
}
