// Decides a gateway's query from the fleet policy, with the engine that decides local requests. No I/O.
import { BELOW, parentOf } from '../../policy/resource-patterns.js';
import type { CompiledRuleSet } from '../../policy/compile.js';
import { decide, matchingRules } from '../../policy/decide.js';
import { EvaluationContext } from '../../policy/evaluation-context.js';
import type { AccessRequest, PolicyInformation, ResourceKind, AccessLimitRef } from '../../policy/types.js';
import type { AccessControlRule } from '../../policy/rule.js';
import { type CseIdentity, spRelativeId } from '../../protocol/identifiers.js';
import { isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import type { Fields, Value } from '../../util/value.js';
import { type AuthorizationQuery, UNKNOWN_TYPE } from '../../authorization/authorization-query.js';
import {
  mapsOf,
  narrowedOriginators,
  withAbsoluteIds,
  type WrittenRule,
  writtenRules,
} from '../../authorization/rule-translation.js';

export interface FleetPolicyContext {
  /** The IN-CSE, against which the rules are read. */
  readonly home: CseIdentity;
  /** `{acr: […]}`, and the same compiled. */
  readonly privileges: Value | undefined;
  readonly policy: CompiledRuleSet;
  readonly facts: Omit<PolicyInformation, 'locationOf'>;
  readonly time: number | undefined;
}

export interface FleetDecision {
  /** The rules for this originator and this resource. */
  readonly rules: Fields[];
  /** It rests on `acl` or `acec`, so it holds for this request only. */
  readonly once: boolean;
  /** The access limits to consume, durably, before answering. */
  readonly limits: readonly AccessLimitRef[];
  /** Whether only some attributes are allowed. */
  readonly partial: boolean;
}

/** Where the CSEBase's name stands among the parts of `//example.org/mn-1/gateway`. */
const BASE_INDEX = 4;

/** Undefined for a refusal. */
export function decideFleetRequest(
  fleet: FleetPolicyContext,
  query: AuthorizationQuery,
): FleetDecision | undefined {
  const { policy } = fleet;
  const request = requestOf(fleet, query, query.target, query.kind);
  const facts = factsOf(fleet, query);
  const stateless = decide([policy], request, {
    ...facts,
    spent: () => Infinity,
    attributeOf: () => undefined,
  });
  const decision = stateless.permitted ? stateless : decide([policy], request, facts);
  if (!decision.permitted) return undefined;
  const once = !stateless.permitted;
  const deciding = new Set(
    (once ? matchingRules([policy], request, facts) : [])
      .filter(({ rule, limit }) => !limit || decision.limits.some((spent) => spent.rule === rule))
      .map(({ rule }) => rule),
  );
  const rules = once
    ? narrowedRules(fleet, query)
        .filter(({ compiled }) => deciding.has(compiled.position))
        .map(({ written }) => ({ ...written, acco: [{ acl: 1 }] }))
    : lastingRulesFor(fleet, query);
  return { rules, once, limits: decision.limits, partial: decision.visible !== undefined };
}

/** The rules that a grant to this originator for this target would hold, whatever the operation and the circumstances. */
export function lastingRulesFor(fleet: FleetPolicyContext, query: AuthorizationQuery): Fields[] {
  return narrowedRules(fleet, query).flatMap(({ written }) => withoutFleetContexts(written));
}

/** The rules that name the originator and are about the target, written for those two alone. */
function narrowedRules(fleet: FleetPolicyContext, query: AuthorizationQuery): WrittenRule[] {
  const request = requestOf(fleet, query, query.target, query.kind);
  const facts = factsOf(fleet, query);
  return writtenRules(fleet.privileges, fleet.policy).flatMap(({ compiled, written }) => {
    const acor = narrowedOriginators(compiled, request, facts, fleet.home);
    const scope = acor.length > 0 ? scopeOf(fleet, query, compiled) : undefined;
    return scope ? { compiled, written: { ...written, acor, ...scope } } : [];
  });
}

/** Whether any rule is about the target, whoever it is for. */
export function hasRuleForTarget(fleet: FleetPolicyContext, query: AuthorizationQuery): boolean {
  return fleet.policy.rules.some((rule) => scopeOf(fleet, query, rule));
}

/** The rules about a target that a gateway can apply by itself, in a form that means the same there. */
export function rulesAbout(fleet: FleetPolicyContext, query: AuthorizationQuery): Fields[] {
  const provider = query.target.split('/', 3).join('/');
  return writtenRules(fleet.privileges, fleet.policy).flatMap((rule) => {
    const scope = scopeOf(fleet, query, rule.compiled);
    // `acre` is dropped: the gateway applies the rule to this target only, and need not learn of other resources.
    return scope
      ? withoutFleetContexts({ ...withAbsoluteIds(rule, fleet.home, provider), acre: undefined })
      : [];
  });
}

/** Drops contexts with `acl` or `acec`, which only the IN-CSE can evaluate, and the rule if none is left. */
function withoutFleetContexts(rule: Fields): Fields[] {
  const contexts = mapsOf(rule.acco);
  if (contexts.length === 0) return [rule];
  const acco = contexts.filter(({ acl, acec }) => acl === undefined && acec === undefined);
  return acco.length > 0 ? [{ ...rule, acco }] : [];
}

/** The `acre` for a grant, which stands under the target or, for an instance, its parent. Undefined if the rule is not about it. */
function scopeOf(
  fleet: FleetPolicyContext,
  query: AuthorizationQuery,
  rule: AccessControlRule,
): { acre: string[] | undefined } | undefined {
  const { target, kind } = query;
  const resources = rule.conditions.find(({ member }) => member === 'acre');
  const covers = (address: string, covered: ResourceKind): boolean =>
    resources?.evaluate(
      new EvaluationContext(requestOf(fleet, query, address, covered), factsOf(fleet, query)),
    ) ?? true;
  if (!covers(target, kind)) return undefined;
  if (!isInstanceType(kind.type)) return { acre: undefined };
  const parent = parentOf(target);
  const widest = [parent, parent + BELOW].find((address) =>
    covers(address, { type: ResourceType.container }),
  );
  return { acre: [spRelativeId(widest ?? target, fleet.home)] };
}

function factsOf({ facts }: FleetPolicyContext, { location }: AuthorizationQuery): PolicyInformation {
  return { ...facts, locationOf: () => location };
}

function requestOf(
  { policy, time }: FleetPolicyContext,
  query: AuthorizationQuery,
  address: string,
  kind: ResourceKind,
): AccessRequest {
  const { originator, operation, child, attributes, circumstances, roles, authenticated } = query;
  const target = {
    ...kind,
    // A target of unknown type may be an instance, unless something is created under it.
    inherited: isInstanceType(kind.type) || (kind.type === UNKNOWN_TYPE && operation !== 'create'),
    addresses: () => (query.isPath ? [address, withAnyBase(address)] : [address]),
    // What the target holds is known only to the gateway, which applies `aca` to it.
    attributes: () => (operation === 'retrieve' ? policy.rules.flatMap((rule) => rule.attributes ?? []) : []),
  };
  return { originator, operation, target, child, attributes, time, circumstances, roles, authenticated };
}

/** In a rule, `-` stands for the name of any CSEBase. */
function withAnyBase(path: string): string {
  return path
    .split('/')
    .map((part, index) => (index === BASE_INDEX ? '-' : part))
    .join('/');
}
