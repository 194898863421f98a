// Runs at the start, when the store was last used with another admin or by a version that recorded no owners.
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../cse/core.js';
import { type CompiledRuleSet, compilePolicy } from '../policy/compile.js';
import { Privilege } from '../policy/types.js';
import { absoluteId, ownId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { RULE_LISTS } from '../resources/compiled-policies.js';
import { registeredAe } from '../resources/find-registration.js';
import type { ChangeListener } from '../resources/resource-writer.js';
import { recordRecipients } from '../services/subscriptions/subscription-hooks.js';
import type { Resource, ResourceNotes, StoredAuthor } from '../store/resource.js';
import { handOver } from './admin-handover.js';

/** Assumed where the store does not say who its admin was. */
const DEFAULT_ADMIN = 'CAdmin';

export function adoptStore(
  core: Core,
  admin: string | undefined,
  byCreator: readonly ChangeListener[],
): Promise<void> {
  const { store, tree, records, home, logger } = core;
  return store.write(() => {
    const recorded = tree.base.notes?.admin;
    const assumed = absoluteId(DEFAULT_ADMIN, home) ?? '';
    const former = recorded ?? (registeredAe(tree, assumed) ? undefined : assumed);
    const count = former === undefined || former === admin ? 0 : handOver(core, former, byCreator);
    if (count > 0)
      logger.info({ former, admin, resources: count }, "the former admin's resources passed to the new one");
    if (recorded === undefined) recordOwners(core, admin);
    const { base } = tree;
    records.save({ ...base, notes: { ...base.notes, admin } }, base);
  });
}

/** Takes the present owners of paths, and the present registrations, for those at the time of writing. */
function recordOwners(core: Core, admin: string | undefined): void {
  const { tree, records } = core;
  const annotate = (
    resource: Resource | undefined,
    fill: (notes: ResourceNotes, resource: Resource) => void,
  ): void => {
    if (!resource || resource.notes?.owners || resource.creator === ownId(tree.home)) return;
    const notes = { ...resource.notes };
    fill(notes, resource);
    if (!isDeepStrictEqual(notes, { ...resource.notes })) records.save({ ...resource, notes }, resource);
  };
  const { references } = core.authorizer;
  for (const each of tree.ofType(ResourceType.accessControlPolicy)) {
    annotate(each, (notes, policy) => {
      for (const list of RULE_LISTS) {
        const rules = compilePolicy(policy.attributes[list], tree.home);
        references.record(notes, list, rules, likelyAuthor(core, policy, rules, admin));
      }
    });
  }
  for (const each of tree.ofType(ResourceType.subscription))
    annotate(each, (notes, subscription) => recordSubscription(core, notes, subscription));
}

function recordSubscription(core: Core, notes: ResourceNotes, { attributes }: Resource): void {
  const { subscriber } = notes;
  if (!subscriber) return;
  const registration = subscriber.registration ?? core.authorValidity.registrationOf(subscriber);
  if (registration !== undefined) notes.subscriber = { ...subscriber, registration };
  for (const name of ['nu', 'su'] as const) recordRecipients(core, notes, name, attributes[name], subscriber);
}

/** The creator or, for a policy that has been updated, the first who may update it and can read what it compares. */
function likelyAuthor(
  core: Core,
  policy: Resource,
  rules: CompiledRuleSet,
  admin: string | undefined,
): StoredAuthor {
  const { authorValidity, authorizer, home } = core;
  const authorWith = (id: string): StoredAuthor => authorValidity.recordId(id, id === admin);
  const creator = authorWith(policy.creator);
  if (policy.stateTag === 0 || rules.criteria.length === 0) return creator;
  const editors = compilePolicy(policy.attributes.pvs, home)
    .rules.filter(({ operations }) => operations & Privilege.update)
    .flatMap(({ originators }) => originators.filter(({ kind }) => kind === 'id'))
    .map(({ text }) => authorWith(text));
  return [creator, ...editors].find((each) => !authorizer.references.firstUnreadable(each, rules)) ?? creator;
}
