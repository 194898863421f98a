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

export interface RemotePolicyLookup {
  /** Returns what is known of an address without waiting, and starts to fetch what is not. */
  lookUp(address: string): RemotePolicyState;
}
