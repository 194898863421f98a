// Why a request is permitted or refused, from the checks that decide it. No limit is consumed.
import { attributesAllowedBy, requiredAttributes, missingAttributes } from './attribute-access.js';
import type { CompiledRuleSet } from './compile.js';
import { decide } from './decide.js';
import { EvaluationContext } from './evaluation-context.js';
import { hasUsesLeft, type Match, matchRule } from './match-rule.js';
import type { AccessRequest, PolicyInformation, AccessLimitRef } from './types.js';
import { joinList, operationNames, escapeForDisplay } from './text/format.js';
import type { AccessControlRule } from './rule.js';
import { matchesOriginator } from './originator-patterns.js';
import { describeCompiledRule, describeOriginators } from './text/describe-rule.js';

/** Positions count from 0, and `policy` indexes the list that was given. */
export interface RuleResult {
  readonly policy: number;
  readonly rule: number;
  /** The rule as one sentence. */
  readonly description: string;
}

export interface Failure {
  /** The short name of the member. */
  readonly member: string;
  /** Its place in `acco`, for a member of a context. */
  readonly context?: number;
  /** Clauses, to be read as "needs that `wanted`, but `actual`". */
  readonly wanted: string;
  readonly actual: string;
}

export interface NearMiss extends RuleResult {
  readonly failures: readonly Failure[];
}

export interface Explanation {
  readonly permitted: boolean;
  readonly permittedBy?: RuleResult;
  /** The attributes that may be shown, unless all may. */
  readonly visible?: readonly string[];
  /** What a real request would consume. */
  readonly limits: readonly AccessLimitRef[];
  /** For a refusal, the rules that came nearest, the nearest first. */
  readonly near: readonly NearMiss[];
  /** How many rules the policies hold. */
  readonly ruleCount: number;
}

const NEAR_RULES = 5;
const FAILURES_PER_RULE = 8;
/** Ranks a rule for another originator behind one that fails in a few other members. */
const OTHER_ORIGINATOR_DISTANCE = 4;

/** A failure that is put into words only if it is shown. */
interface Mismatch {
  readonly member: string;
  readonly context?: number;
  wanted(): string;
  actual(): string;
}

export function explain(
  policies: readonly CompiledRuleSet[],
  request: AccessRequest,
  facts: PolicyInformation,
): Explanation {
  const decision = decide(policies, request, facts);
  const ruleCount = policies.reduce((sum, policy) => sum + policy.ruleCount, 0);
  if (!decision.permitted) {
    const near = nearRules(policies, new EvaluationContext(request, facts));
    return { permitted: false, limits: [], near, ruleCount };
  }
  const rule = policies[decision.policy]?.rules[decision.rule];
  return {
    permitted: true,
    ...(rule && { permittedBy: resultOf(decision.policy, rule) }),
    ...(decision.visible && { visible: [...decision.visible] }),
    limits: decision.limits,
    near: [],
    ruleCount,
  };
}

function resultOf(policy: number, rule: AccessControlRule): RuleResult {
  return { policy, rule: rule.position, description: describeCompiledRule(rule) };
}

function nearRules(policies: readonly CompiledRuleSet[], context: EvaluationContext): NearMiss[] {
  const tried = policies.flatMap((list, policy) =>
    list.rules.map((rule) => ({
      policy,
      rule,
      limit: undefined,
      mismatches: mismatchesOf(policy, rule, context.for(list, policy)),
    })),
  );
  // The request was refused, so a rule with no mismatch must have failed on `aca`.
  const matches = tried.filter(({ mismatches }) => mismatches.length === 0);
  return tried
    .sort((a, b) => distanceOf(a.mismatches) - distanceOf(b.mismatches))
    .slice(0, NEAR_RULES)
    .map(({ policy, rule, mismatches }) => ({
      ...resultOf(policy, rule),
      failures:
        mismatches.length > 0
          ? mismatches.slice(0, FAILURES_PER_RULE).map(describeMismatch)
          : [attributeFailure(rule, matches, context)],
    }));
}

function distanceOf(mismatches: readonly Mismatch[]): number {
  const members = new Set(mismatches.map(({ member }) => member));
  return members.size + (members.has('acor') ? OTHER_ORIGINATOR_DISTANCE : 0);
}

function describeMismatch(mismatch: Mismatch): Failure {
  const { member, context } = mismatch;
  return {
    member,
    ...(context !== undefined && { context }),
    wanted: mismatch.wanted(),
    actual: mismatch.actual(),
  };
}

function mismatchesOf(policy: number, rule: AccessControlRule, context: EvaluationContext): Mismatch[] {
  const { request, facts, privilege } = context;
  const mismatches: Mismatch[] = [];
  if (!rule.originators.some((entry) => matchesOriginator(entry, request, facts, policy))) {
    const wanted = (): string => `the originator is ${describeOriginators(rule)}`;
    mismatches.push({ member: 'acor', wanted, actual: () => describeRequester(request) });
  }
  if ((rule.operations & privilege) === 0) {
    const wanted = (): string => `the operation is ${joinList(operationNames(rule.operations), 'or')}`;
    mismatches.push({ member: 'acop', wanted, actual: () => `it is ${request.operation}` });
  }
  const contextsMatch = matchRule(policy, { ...rule, conditions: [] }, context) !== undefined;
  return mismatches.concat(
    unmet(rule, context),
    contextsMatch ? [] : contextMismatches(policy, rule, context),
  );
}

function contextMismatches(
  policy: number,
  rule: AccessControlRule,
  evaluation: EvaluationContext,
): Mismatch[] {
  return rule.contexts.flatMap(({ conditions, limit }, context) => {
    const mismatches = unmet({ conditions }, evaluation);
    if (limit !== undefined && !hasUsesLeft(limit, { policy, rule: rule.position, context }, evaluation)) {
      mismatches.push({
        member: 'acl',
        wanted: () => 'a grant is left',
        actual: () => `0 of ${limit} are left`,
      });
    }
    return mismatches.map((mismatch) => ({ ...mismatch, context }));
  });
}

function unmet(
  { conditions }: Pick<AccessControlRule, 'conditions'>,
  context: EvaluationContext,
): Mismatch[] {
  return conditions
    .filter((condition) => !condition.evaluate(context))
    .map((condition) => ({
      member: condition.member,
      wanted: () => condition.describeExpected(),
      actual: () => condition.describeActual(context),
    }));
}

function describeRequester({ originator, roles = [] }: AccessRequest): string {
  if (originator === undefined) return 'From is not a well-formed AE-ID or CSE-ID';
  return `it is ${escapeForDisplay(originator)}${roles.length > 0 ? `, in the role ${joinList(roles, 'and')}` : ''}`;
}

function attributeFailure(
  rule: AccessControlRule,
  matches: readonly Match[],
  { request }: EvaluationContext,
): Failure {
  const { names, anyOne } = missingAttributes(requiredAttributes(request), attributesAllowedBy(matches));
  const missing = joinList([...names], 'and');
  const verb = request.operation === 'delete' ? 'the target also holds' : 'the request touches';
  return {
    member: 'aca',
    wanted: `the attributes are among ${joinList(rule.attributes ?? [], 'and')}`,
    actual: anyOne ? 'the target holds none of them' : `${verb} ${missing}`,
  };
}
