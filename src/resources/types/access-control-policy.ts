import type { CompiledRuleSet } from '../../policy/compile.js';
import { withLimitsLeft } from '../../policy/remaining-limits.js';
import { uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { estimateBytes } from '../../store/resource.js';
import { listOf, map } from '../../util/validate.js';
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

/** `onWrite` gets each valid list that is written. It may refuse it, or add to the draft's notes. */
export function accessControlPolicyHooks(
  rules: CompiledPolicies,
  onWrite: (draft: Draft, list: RuleListName, compiled: CompiledRuleSet) => void,
): TypeExtension {
  return {
    type: ResourceType.accessControlPolicy,
    beforeSave(draft) {
      for (const list of RULE_LISTS) {
        if (draft.given[list] === undefined) continue;
        const compiled = checkRules(rules, draft, list);
        noteFormBytes(draft, list, compiled);
        onWrite(draft, list, compiled);
      }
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

/** For storage quotas. The estimate covers the usual form, but patterns and networks can make one many times as large. */
function noteFormBytes({ attributes, notes }: Draft, list: RuleListName, { bytes }: CompiledRuleSet): void {
  const { [list]: _replaced, ...sizes } = notes.formBytes ?? {};
  if (bytes.length > estimateBytes(attributes)) notes.formBytes = { ...sizes, [list]: bytes.length };
  else if (notes.formBytes) notes.formBytes = sizes;
}

function checkRules(
  rules: CompiledPolicies,
  { given, revision }: Draft,
  list: RuleListName,
): CompiledRuleSet {
  const compiled = rules.compile(given[list], list, revision);
  if (list === 'pvs' && compiled.ruleCount === 0) throw badRequest('pvs must hold at least one rule');
  return compiled;
}
