// The access decision (TS-0003 clause 7.1.5): one matching rule permits, and there are no deny rules.
import {
  attributesAllowedBy,
  smallestCoveringRules,
  isSatisfied,
  requiredAttributes,
  missingAttributes,
} from './attribute-access.js';
import type { CompiledRuleSet } from './compile.js';
import { EvaluationContext } from './evaluation-context.js';
import { someCandidate } from './flat/find-candidates.js';
import { NONE } from '../util/arrays.js';
import { byPosition, type Match, matchRule } from './match-rule.js';
import type { AccessRequest, Decision, PolicyInformation, AccessLimitRef } from './types.js';

const DENY: Decision = { permitted: false };

/** Changes nothing: the caller consumes the `limits` of a permit. */
export function decide(
  policies: readonly CompiledRuleSet[],
  request: AccessRequest,
  facts: PolicyInformation,
): Decision {
  const matches = findMatches(policies, new EvaluationContext(request, facts), isUnrestricted);
  const last = matches.at(-1);
  if (!last) return DENY;
  if (!isUnrestricted(last)) return decideByAttributes(matches.sort(byPosition), request);
  return { permitted: true, policy: last.policy, rule: last.rule.position, visible: undefined, limits: NONE };
}

/** A match with no `aca` and no limit ends the search, since no other rule could allow more or cost less. */
function isUnrestricted({ rule, limit }: Match): boolean {
  return rule.attributes === undefined && limit === undefined;
}

/** Combines the `aca` of the matches. A rule with a limit is used only for attributes that the others do not allow. */
function decideByAttributes(matches: readonly Match[], request: AccessRequest): Decision {
  const required = requiredAttributes(request);
  const free = matches.filter(({ limit }) => limit === undefined);
  const allowedFreely = attributesAllowedBy(free);
  if (free.length > 0 && isSatisfied(required, allowedFreely)) return permitBy(free);

  const limited = matches.filter(({ limit }) => limit !== undefined);
  const chosen = smallestCoveringRules(missingAttributes(required, allowedFreely), limited);
  return chosen ? permitBy([...chosen.sort(byPosition), ...free]) : DENY;
}

function permitBy(matches: readonly Match[]): Decision {
  const [first] = matches;
  if (!first) return DENY;
  return {
    permitted: true,
    policy: first.policy,
    rule: first.rule.position,
    visible: attributesAllowedBy(matches),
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
  policies.some((rules, policy) => {
    const own = context.for(rules, policy);
    return someCandidate(rules, own, (rule) => {
      const match = matchRule(policy, rule, own);
      if (match) matches.push(match);
      return match !== undefined && isLast(match);
    });
  });
  return matches;
}
