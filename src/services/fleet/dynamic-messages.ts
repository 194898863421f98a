// What an IN-CSE and a stand-alone authority share of the dynamic exchange.
import { readAddress } from '../../protocol/address.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { type CseIdentity, ownId } from '../../protocol/identifiers.js';
import { readDeadline, readFields } from '../../protocol/members.js';
import type { ResponsePrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { type Fields, isFields, type Value } from '../../protocol/value.js';
import { SecurityInfo, TRIAL } from '../delegation/authorization-query.js';
import type { FleetDecision } from './fleet-decision.js';

/** What a request carries, and whether it is a trial. */
export function unwrapDryRun(content: Value | undefined): { content: Fields; trial: boolean } {
  const outer = isFields(content) ? content : {};
  const inner = outer[TRIAL];
  return isFields(inner) ? { content: inner, trial: true } : { content: outer, trial: false };
}

export function dynamicRequestIn(content: Fields): Fields {
  const seci = readFields(content, 'm2m:seci');
  const dreq = seci?.sit === SecurityInfo.request ? readFields(seci, 'dreq') : undefined;
  if (!dreq) throw badRequest('the content must be {"m2m:seci": {"sit": 1, "dreq": {…}}}');
  return dreq;
}

export function requireOwnTarget(target: string, asker: CseIdentity): void {
  if (readAddress(target, asker)?.host !== ownId(asker))
    throw new RequestError(Status.noPrivilege, 'a gateway may ask only about its own resources');
}

/** In milliseconds, so that it does not depend on the gateway's clock. `ppl` can only shorten it. */
export function lifetimeFor(dreq: Fields, seconds: number, now: number): number {
  const proposed = (readDeadline(dreq, 'ppl', now) ?? now) - now;
  return Math.min(seconds * 1000, proposed > 0 ? proposed : Infinity);
}

export function dynamicResponse(
  ruling: FleetDecision | undefined,
  lifetimeMs: number,
  tkns?: string[],
): ResponsePrimitive {
  const dai = ruling && { gp: { acr: ruling.rules }, pl: ruling.once ? 0 : lifetimeMs };
  return { rsc: Status.ok, pc: { 'm2m:seci': { sit: SecurityInfo.response, dres: { dai, tkns } } } };
}
