// Reads a server's `dai` (dynamicACPInfo), narrowed to the originator and the resource in the query.
import type { Core } from '../../cse/core.js';
import { parentOf } from '../../policy/resource-patterns.js';
import { compilePolicy, type CompiledRuleSet } from '../../policy/compile.js';
import { decide } from '../../policy/decide.js';
import { spRelativeId } from '../../protocol/identifiers.js';
import { readDeadline } from '../../protocol/data-types.js';
import { type Fields, asStrings } from '../../util/value.js';
import { isInstance } from '../../store/resource.js';
import type { AuthorizationAttempt } from './authorization-attempt.js';
import { mapsOf, narrowedOriginators, writtenRules } from '../../authorization/rule-translation.js';

export interface GrantedPrivileges {
  readonly rules: Fields[];
  readonly policy: CompiledRuleSet;
  /** Undefined if it is for this request only. */
  readonly until: number | undefined;
}

const MAX_RULES = 100;

/** Undefined if it does not permit the access. Throws if it is malformed or has expired. */
export function parseDynamicAcpInfo(
  core: Pick<Core, 'settings' | 'home' | 'authorizer' | 'clock'>,
  attempt: AuthorizationAttempt,
  dai: Fields,
  askedAt: number,
  proposedEnd: number,
): GrantedPrivileges | undefined {
  const { home, authorizer, settings, clock } = core;
  const { caller, access, grantParent } = attempt;
  const offered = writtenRules(dai.gp, compilePolicy(dai.gp, home, { label: 'gp', maxRules: MAX_RULES }));
  const once = dai.pl === 0 && offered.every(({ written }) => isSingleUse(written));
  const latest = askedAt + settings.authorization.maxGrantLifetime * 1000;
  const until = once ? undefined : Math.min(readDeadline(dai, 'pl', askedAt) ?? proposedEnd, latest);
  if (until !== undefined && until <= clock.now()) throw new Error('its grant is already over');

  const [, request, facts] = authorizer.buildEngineInput(caller, access, {
    policyOwner: grantParent,
    sources: [],
  });
  const target = spRelativeId(attempt.query.target, home);
  const rules = offered.flatMap(({ compiled, written }) => {
    const acor = narrowedOriginators(compiled, request, facts, home);
    const rule: Fields = { ...written, acor };
    if (once) delete rule.acco;
    if (isInstance(access.resource)) restrictToInstance(rule, target);
    return acor.length > 0 ? [rule] : [];
  });
  const policy = compilePolicy({ acr: rules }, home);
  return decide([policy], request, { ...facts, spent: () => 0 }).permitted
    ? { rules, policy, until }
    : undefined;
}

/** A rule whose only context is `acl: 1`, with a lifetime of 0, is a permit for this one request. */
function isSingleUse({ acco }: Fields): boolean {
  const [context, another] = mapsOf(acco);
  return context?.acl === 1 && Object.keys(context).length === 1 && !another;
}

/** A grant for one instance is stored under its parent, and must not cover its siblings. */
function restrictToInstance(rule: Fields, instance: string): void {
  if (rule.acre === undefined) rule.acre = [instance];
  else if (asStrings(rule.acre).includes(parentOf(instance))) delete rule.acre;
}
