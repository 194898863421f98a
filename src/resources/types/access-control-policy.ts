import { withLimitsLeft } from '../../policy/remaining-limits.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { quote } from '../../protocol/value.js';
import { announceable, optional, required, universalAttributes } from '../attributes.js';
import { uri } from '../../protocol/data-types.js';
import { listOf, map } from '../../util/validate.js';
import type { ResourceTypeDefinition, Draft } from '../resource-type.js';
import type { Change } from '../resource-writer.js';
import { RULE_LISTS, type RuleListName, type CompiledPolicies } from '../compiled-policies.js';

export function accessControlPolicy(rules: CompiledPolicies): ResourceTypeDefinition {
  return {
    type: ResourceType.accessControlPolicy,
    name: 'accessControlPolicy',
    shortName: 'm2m:acp',
    prefix: 'acp',
    parents: [ResourceType.cseBase, ResourceType.ae, ResourceType.remoteCse],
    attributes: {
      ...universalAttributes,
      ...announceable,
      pv: required(map),
      pvs: required(map),
      adri: optional(listOf(uri)),
      apri: optional(listOf(uri)),
      airi: optional(listOf(uri)),
    },
    beforeSave(draft) {
      for (const list of RULE_LISTS) if (draft.given[list] !== undefined) checkRules(rules, draft, list);
    },
    addComputedAttributes(shown, policy) {
      for (const list of RULE_LISTS) {
        if (!rules.hasSpent(policy, list)) continue;
        shown[list] = withLimitsLeft(shown[list] ?? {}, (rule, context) =>
          rules.spent(policy, list, rule, context),
        );
      }
    },
  };
}

function checkRules(rules: CompiledPolicies, { given, revision, author }: Draft, list: RuleListName): void {
  const compiled = rules.compile(given[list], list, revision);
  if (list === 'pvs' && compiled.ruleCount === 0) throw badRequest('pvs must hold at least one rule');
  // Otherwise a rule would be a way to probe a value that its writer cannot read.
  for (const { resource, attribute } of compiled.criteria) {
    if (author.mayRetrieve(resource, attribute)) continue;
    const cause = `${list} compares ${quote(attribute)} of ${quote(resource)} (acec), which its writer cannot retrieve`;
    throw new RequestError(Status.noPrivilege, cause);
  }
}

/** Lets go of what was kept for the old rules. Those that are written anew start with the limits written in them. */
export function retireRules(rules: CompiledPolicies, change: Change): void {
  if (change.resource.type !== ResourceType.accessControlPolicy || change.kind === 'created') return;
  rules.evict(change.kind === 'updated' ? change.before : change.resource);
  for (const list of RULE_LISTS) {
    if (change.kind !== 'updated' || change.given[list] !== undefined)
      rules.forgetSpent(change.resource, list);
  }
}
