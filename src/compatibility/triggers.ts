// The attributes of a management object that give the device an order. Postern shows the latest order in them.
import type { ResponsePrimitive } from '../protocol/primitive.js';
import { type Fields, getOwn, isFields } from '../util/value.js';

/** TS-0004 annex D has them read as true at all times. */
export const STANDARD_TRIGGERS: Readonly<Record<string, Fields>> = {
  'm2m:dvc': { ena: true, dis: true },
  'm2m:evl': { lga: true, lgo: true },
  'm2m:rbo': { rbo: true, far: true },
};

/** Changes only those that the response holds, so that it shows no attribute that a rule hides. */
export function withFixedTriggers(
  response: ResponsePrimitive,
  triggers: Readonly<Record<string, Fields>>,
): ResponsePrimitive {
  const [root = '', body] = (isFields(response.pc) && Object.entries(response.pc)[0]) || [];
  const fixed = getOwn(triggers, root);
  if (!fixed || !isFields(body)) return response;
  const shown = Object.entries(fixed).filter(([name]) => body[name] !== undefined);
  return { ...response, pc: { [root]: { ...body, ...Object.fromEntries(shown) } } };
}
