// The access decision (TS-0003 clause 7.1.5): one matching rule permits, and there are no deny rules.
import { allowedBy, smallestCoveringRules, isMet, needOf, remainderOf } from './attribute-access.js';
import type { CompiledRuleSet } from './compile.js';
import { EvaluationContext } from './evaluation-context.js';
import { NONE } from '../util/arrays.js';
import { byPosition, type Match, matchRule } from './match-rule.js';
import type { AccessRequest, Decision, PolicyInformation, AccessLimitRef } from './types.js';

const DENY: Decision = { permitted: false };

/** Changes nothing: the caller spends the `limits` of a permit. */
export function decide(
  policies: readonly CompiledRuleSet[],
  request: AccessRequest,
  facts: PolicyInformation,
): Decision {
  const matches = findMatches(policies, new EvaluationContext(request, facts), isUnrestricted);
  const last = matches.at(-1);
  if (!last) return DENY;
  if (!isUnrestricted(last)) return decideByAttributes(matches.sort(byPosition), request);
  return {
    permitted: true,
    policy: last.policy,
    rule: last.rule.position,
    visible: undefined,
    limits: NONE,
  };
}

/** Such a rule settles the matter: no other could show more or cost less. */
function isUnrestricted({ rule, limit }: Match): boolean {
  return rule.attributes === undefined && limit === undefined;
}

/** Rules with a limit are drawn on only for what the others do not allow. */
function decideByAttributes(matches: readonly Match[], request: AccessRequest): Decision {
  const need = needOf(request);
  const free = matches.filter(({ limit }) => limit === undefined);
  const allowedFreely = allowedBy(free);
  if (free.length > 0 && isMet(need, allowedFreely)) return permitBy(free);

  const limited = matches.filter(({ limit }) => limit !== undefined);
  const drawn = smallestCoveringRules(remainderOf(need, allowedFreely), limited);
  return drawn ? permitBy([...drawn.sort(byPosition), ...free]) : DENY;
}

function permitBy(matches: readonly Match[]): Decision {
  const [first] = matches;
  if (!first) return DENY;
  return {
    permitted: true,
    policy: first.policy,
    rule: first.rule.position,
    visible: allowedBy(matches),
    limits: matches.flatMap(({ limit }) => limit ?? []),
  };
}

export interface MatchingRule {
  readonly policy: number;
  readonly rule: number;
  /** Set if the rule matches only through a context with a limit. */
  readonly limit: AccessLimitRef | undefined;
  /** Its `aca`. Undefined for all. */
  readonly attributes: readonly string[] | undefined;
}

/** Every rule that matches, in order. Whether their `aca` lists allow the request is for `decide` to say. */
export function matchingRules(
  policies: readonly CompiledRuleSet[],
  request: AccessRequest,
  facts: PolicyInformation,
): MatchingRule[] {
  return findMatches(policies, new EvaluationContext(request, facts), () => false)
    .sort(byPosition)
    .map(({ policy, rule, limit }) => ({ policy, rule: rule.position, limit, attributes: rule.attributes }));
}

function findMatches(
  policies: readonly CompiledRuleSet[],
  context: EvaluationContext,
  isLast: (match: Match) => boolean,
): Match[] {
  const matches: Match[] = [];
  policies.some(({ index }, policy) =>
    index.some(context, (rule) => {
      const match = matchRule(policy, rule, context);
      if (match) matches.push(match);
      return match !== undefined && isLast(match);
    }),
  );
  return matches;
}
