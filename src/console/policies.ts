// Policies as sentences.
import { clipped } from '../admin/request-outcomes.js';
import { isGrant } from '../authorization/grant-index.js';
import type { Core } from '../cse/core.js';
import { describeRule } from '../policy/text/describe-rule.js';
import { ruleWarnings } from '../policy/text/lint-rules.js';
import { type Fields, isFields, type Value } from '../protocol/value.js';
import type { Resource } from '../store/resource.js';
import type { PolicyView, RuleList } from './views.js';

const MAX_RULES = 100;
const MAX_SENTENCE = 2000;

/** `attributes` are as they were retrieved. */
export function policyView(
  core: Pick<Core, 'clock' | 'home' | 'tree'>,
  policy: Resource,
  { pv, pvs }: Fields,
): PolicyView {
  const listOf = (set: Value | undefined): RuleList => ruleList(core, isFields(set) ? set.acr : []);
  return {
    path: core.tree.pathOf(policy),
    grant: isGrant(policy),
    privileges: listOf(pv),
    selfPrivileges: listOf(pvs),
  };
}

export function ruleList({ home, clock }: Pick<Core, 'home' | 'clock'>, list: Value | undefined): RuleList {
  const all = Array.isArray(list) ? list : [];
  const rules = all.slice(0, MAX_RULES).map((rule) => ({
    sentence: clipped(describeRule(rule, home), MAX_SENTENCE),
    warnings: ruleWarnings(rule, home, clock.now()),
  }));
  return { rules, omitted: all.length - rules.length };
}
