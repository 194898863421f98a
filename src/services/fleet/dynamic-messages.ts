// Dynamic authorization messages, for both an IN-CSE and a stand-alone authority.
import { readAddress } from '../../protocol/address.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { type CseIdentity, ownId } from '../../protocol/identifiers.js';
import { readDeadline } from '../../protocol/data-types.js';
import { readFields } from '../../util/validate.js';
import type { ResponsePrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { type Fields, isFields, type Value } from '../../util/value.js';
import { SecurityInfo, DRY_RUN } from '../../authorization/authorization-query.js';
import type { FleetDecision } from './fleet-decision.js';

/** A request's content, and whether it is a dry run. */
export function unwrapDryRun(content: Value | undefined): { content: Fields; dryRun: boolean } {
  const outer = isFields(content) ? content : {};
  const inner = outer[DRY_RUN];
  return isFields(inner) ? { content: inner, dryRun: true } : { content: outer, dryRun: false };
}

export function dynamicRequestIn(content: Fields): Fields {
  const seci = readFields(content, 'm2m:seci');
  const dreq = seci?.sit === SecurityInfo.request ? readFields(seci, 'dreq') : undefined;
  if (!dreq) throw badRequest('the content must be {"m2m:seci": {"sit": 1, "dreq": {…}}}');
  return dreq;
}

export function requireOwnTarget(target: string, gateway: CseIdentity): void {
  if (readAddress(target, gateway)?.host !== ownId(gateway))
    throw new RequestError(Status.noPrivilege, 'a gateway may ask only about its own resources');
}

/** A grant's lifetime in milliseconds, so that the gateway's clock does not matter. `ppl` can only shorten it. */
export function lifetimeFor(dreq: Fields, seconds: number, now: number): number {
  const proposed = (readDeadline(dreq, 'ppl', now) ?? now) - now;
  return Math.min(seconds * 1000, proposed > 0 ? proposed : Infinity);
}

export function dynamicResponse(
  decision: FleetDecision | undefined,
  lifetimeMs: number,
  tkns?: string[],
): ResponsePrimitive {
  const dai = decision && { gp: { acr: decision.rules }, pl: decision.once ? 0 : lifetimeMs };
  return { rsc: Status.ok, pc: { 'm2m:seci': { sit: SecurityInfo.response, dres: { dai, tkns } } } };
}
