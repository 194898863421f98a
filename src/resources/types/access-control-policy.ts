import { withLimitsLeft } from '../../policy/remaining-limits.js';
import { uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { RequestError } from '../../util/request-error.js';
import { listOf, map } from '../../util/validate.js';
import { quote } from '../../util/value.js';
import { announceable, optional, required, universalAttributes } from '../attributes.js';
import { type CompiledPolicies, RULE_LISTS, type RuleListName } from '../compiled-policies.js';
import type { Draft, ResourceTypeDefinition, TypeExtension } from '../resource-type.js';

export const accessControlPolicy: ResourceTypeDefinition = {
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
  announce: { always: ['lbl', 'pv', 'pvs', 'adri', 'apri', 'airi'], optional: [] },
};

export function accessControlPolicyHooks(rules: CompiledPolicies): TypeExtension {
  return {
    type: ResourceType.accessControlPolicy,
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
