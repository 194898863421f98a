// Site policies are attached by the admin to all that is below a resource. The list is in the CSEBase's notes.
import { ANNOUNCED, ResourceType } from '../protocol/resource-types.js';
import type { Repository } from '../resources/repository.js';
import type { Resource, SiteAttachment } from '../store/resource.js';
import { append, NONE } from '../util/arrays.js';
import type { RequestedAccess, StoredPolicySource } from './types.js';

const POLICY_TYPES = new Set<unknown>([
  ResourceType.accessControlPolicy,
  ResourceType.accessControlPolicy + ANNOUNCED,
]);

export class SitePolicies {
  /** For each stored list, the policies' IDs by the ID of the resource that they are attached below. */
  readonly #indexes = new WeakMap<readonly SiteAttachment[], Map<string, string[]>>();

  constructor(private readonly repository: Pick<Repository, 'tree' | 'rules' | 'records'>) {}

  /** Some may name a policy or a resource that is gone. */
  get attachments(): readonly SiteAttachment[] {
    return this.repository.tree.base.notes?.sitePolicies ?? NONE;
  }

  sourcesFor(access: RequestedAccess): readonly StoredPolicySource[] {
    const { attachments } = this;
    if (attachments.length === 0 || touchesPolicies(access)) return NONE;
    // A <request> holds what was sent to any target, a policy or another CSE included.
    if (access.resource.type === ResourceType.request) return NONE;
    const { tree, rules } = this.repository;
    const index = this.#indexOf(attachments);
    const sources: StoredPolicySource[] = [];
    for (let above = tree.parentOf(access.resource); above; above = tree.parentOf(above)) {
      for (const id of index.get(above.id) ?? NONE) {
        const policy = tree.byId(id);
        if (policy && !sources.some((source) => source.policy.id === id))
          sources.push({ policy, list: 'pv', rules: rules.of(policy, 'pv').asInherited() });
      }
    }
    return sources;
  }

  /** Replaces the policy's attachments with the subtrees below the resources with these IDs. Call it inside a write. */
  attach(policy: Resource, tops: readonly string[]): void {
    const { tree, records } = this.repository;
    const others = this.attachments.filter((each) => each.policy !== policy.id && tree.byId(each.policy));
    const sitePolicies = [...others, ...tops.map((below) => ({ policy: policy.id, below }))];
    records.save({ ...tree.base, notes: { ...tree.base.notes, sitePolicies } }, tree.base);
  }

  #indexOf(attachments: readonly SiteAttachment[]): Map<string, string[]> {
    let index = this.#indexes.get(attachments);
    if (!index) {
      this.#indexes.set(attachments, (index = new Map<string, string[]>()));
      for (const { policy, below } of attachments) append(index, below, policy);
    }
    return index;
  }
}

/** Site rules give no access to policies, nor to the attributes that link them. */
function touchesPolicies({ operation, resource, child, attributes, concerns }: RequestedAccess): boolean {
  if (concerns === 'links' || POLICY_TYPES.has(resource.type)) return true;
  if (operation === 'create') return POLICY_TYPES.has(child?.type);
  return operation === 'update' && attributes?.includes('macp') === true;
}
