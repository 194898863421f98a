// Policies and groups that live on another CSE, as a decision sees them: at once, and without waiting.
import type { PolicySource } from './types.js';
import type { GroupMembers } from './group-members.js';

export type RemotePolicyState =
  | { readonly kind: 'policy'; readonly pv: PolicySource; readonly pvs: PolicySource }
  | { readonly kind: 'group'; readonly roster: GroupMembers }
  /** Missing, unreachable, or on a CSE that may not be asked. */
  | { readonly kind: 'unusable' }
  /** `fetched` resolves once more is known. */
  | { readonly kind: 'untried'; readonly fetched: Promise<void> };

export const UNUSABLE: RemotePolicyState = { kind: 'unusable' };

export class RemotePolicyLookup {
  /** Gives what is known of an address, and starts to fetch what is not. It must not wait. */
  lookUp: (address: string) => RemotePolicyState = () => UNUSABLE;
  #missed: Set<Promise<void>> | undefined;

  of(address: string): RemotePolicyState {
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
