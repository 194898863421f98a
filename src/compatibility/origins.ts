// `compatibility.origins`. The ID that replaces an origin is checked like any From, so this proves nothing.
import type { RequestPrimitive } from '../protocol/primitive.js';
import { asString, getOwn, isFields, mapLeaves, type Value } from '../util/value.js';

export function withMappedOrigins(
  request: RequestPrimitive,
  origins: Readonly<Record<string, string>>,
): RequestPrimitive {
  const idOf = (origin: Value): Value => getOwn(origins, asString(origin) ?? '') ?? origin;
  const mapped: RequestPrimitive = { ...request, fr: request.fr && idOf(request.fr) };
  const policy = isFields(request.pc) ? request.pc['m2m:acp'] : undefined;
  if (!isFields(request.pc) || !isFields(policy)) return mapped;
  // A policy names the same origins, and should not show their passwords to its readers.
  const inRule = (rule: Value): Value =>
    isFields(rule) && rule.acor !== undefined ? { ...rule, acor: mapLeaves(rule.acor, idOf) } : rule;
  const changed = { ...policy };
  for (const name of ['pv', 'pvs']) {
    const rules = policy[name];
    if (isFields(rules) && Array.isArray(rules.acr)) changed[name] = { ...rules, acr: rules.acr.map(inRule) };
  }
  return { ...mapped, pc: { ...request.pc, 'm2m:acp': changed } };
}
