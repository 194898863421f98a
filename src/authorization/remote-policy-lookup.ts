// Policies and groups that live on another CSE, as a decision sees them: at once, and without waiting.
import type { PolicySource } from './types.js';
import type { GroupMembers } from './group-members.js';

export type RemotePolicyState =
  | { readonly kind: 'policy'; readonly pv: PolicySource; readonly pvs: PolicySource }
  | { readonly kind: 'group'; readonly roster: GroupMembers }
  /** Missing, or never found because its CSE is unreachable or may not be asked. */
  | { readonly kind: 'unusable' }
  /** Once fetched and now out of reach. It may still exist, so the default policy must not apply. */
  | { readonly kind: 'unreachable' }
  /** `fetched` resolves once more is known. */
  | { readonly kind: 'untried'; readonly fetched: Promise<void> };

export const UNUSABLE: RemotePolicyState = { kind: 'unusable' };
export const UNREACHABLE: RemotePolicyState = { kind: 'unreachable' };

export interface RemotePolicyLookup {
  /** Returns what is known of an address without waiting, and starts to fetch what is not. */
  lookUp(address: string): RemotePolicyState;
}
