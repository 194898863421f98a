// What a server's `dai` offers, cut down to the originator and the resource that were asked about.
import type { Core } from '../cse/core.js';
import { parentOf } from '../policy/addresses.js';
import { compilePolicy, type Policy } from '../policy/compile.js';
import { decide } from '../policy/decide.js';
import { spRelativeId } from '../protocol/identifiers.js';
import { readDeadline } from '../protocol/members.js';
import { type Fields, textsOf } from '../protocol/value.js';
import { isInstance } from '../store/resource.js';
import type { Hearing } from './hearing.js';
import { mapsOf, narrowedOriginators, writtenRules } from './rules.js';

export interface Offer {
  readonly rules: Fields[];
  readonly policy: Policy;
  /** Undefined if it is for this request only. */
  readonly until: number | undefined;
}

const MOST_RULES = 100;

/** Undefined if it does not permit the access. Throws if it is malformed, or over. */
export function readOffer(
  core: Core,
  hearing: Hearing,
  dai: Fields,
  askedAt: number,
  wished: number,
): Offer | undefined {
  const { home, authorizer, settings, clock } = core;
  const { caller, access, anchor } = hearing;
  const offered = writtenRules(dai.gp, compilePolicy(dai.gp, home, { label: 'gp', maxRules: MOST_RULES }));
  const once = dai.pl === 0 && offered.every(({ written }) => isSingleUse(written));
  const latest = askedAt + settings.authorization.maxGrantLifetime * 1000;
  const until = once ? undefined : Math.min(readDeadline(dai, 'pl', askedAt) ?? wished, latest);
  if (until !== undefined && until <= clock.now()) throw new Error('its grant is already over');

  const [, request, facts] = authorizer.caseFor(caller, access, { holder: anchor, sources: [] });
  const target = spRelativeId(hearing.question.target, home);
  const rules = offered.flatMap(({ compiled, written }) => {
    const acor = narrowedOriginators(compiled, request, facts, home);
    const rule: Fields = { ...written, acor };
    if (once) delete rule.acco;
    if (isInstance(access.resource)) confine(rule, target);
    return acor.length > 0 ? [rule] : [];
  });
  const policy = compilePolicy({ acr: rules }, home);
  return decide([policy], request, { ...facts, spent: () => 0 }).permitted
    ? { rules, policy, until }
    : undefined;
}

/** With no lifetime, this is how an authority says that it has decided this one request. */
function isSingleUse({ acco }: Fields): boolean {
  const [context, another] = mapsOf(acco);
  return context?.acl === 1 && Object.keys(context).length === 1 && !another;
}

/** The grant stands under the instance's parent, but leave to delete one reading is not leave to delete them all. */
function confine(rule: Fields, instance: string): void {
  if (rule.acre === undefined) rule.acre = [instance];
  else if (textsOf(rule.acre).includes(parentOf(instance))) delete rule.acre;
}
