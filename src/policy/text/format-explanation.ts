import type { Explanation, Failure, RuleResult } from '../explain.js';
import { joinList } from './format.js';

/** An explanation as lines of text. `policyNames` names the policies that were given to `explain`. */
export function explanationLines(explanation: Explanation, policyNames: readonly string[] = []): string[] {
  const { permittedBy, visible, limits, near, ruleCount } = explanation;
  const nameOf = ({ policy, rule }: Pick<RuleResult, 'policy' | 'rule'>): string =>
    `rule ${rule + 1}${policyNames[policy] === undefined ? '' : ` of ${policyNames[policy]}`}`;
  if (permittedBy) {
    return [
      `${nameOf(permittedBy)} permits: ${permittedBy.description}`,
      ...(visible ? [`  attributes allowed: ${joinList(visible, 'and')}`] : []),
      ...limits.map((limit) => `  the request would spend one use of ${nameOf(limit)}`),
    ];
  }
  if (ruleCount === 0) return ['there are no rules'];
  return [
    ...near.flatMap((rule) => [`${nameOf(rule)}: ${rule.description}`, ...rule.failures.map(failureLine)]),
    ...(ruleCount > near.length ? [`and ${ruleCount - near.length} more, none of them nearer`] : []),
  ];
}

function failureLine({ member, context, wanted, actual }: Failure): string {
  const place = context === undefined ? member : `${member} in context ${context + 1}`;
  return `  ${place}: needs that ${wanted}, but ${actual}`;
}
