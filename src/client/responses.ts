// Reads the gateway's answers.
import { RequestError } from '../protocol/errors.js';
import { causeOf, type RequestPrimitive, type ResponsePrimitive } from '../protocol/primitive.js';
import { isSuccess } from '../protocol/status.js';
import { parseTimestamp } from '../protocol/time.js';
import { asNumber, asString, isFields, type Value } from '../util/value.js';
import type { ResourceData } from './types.js';

/** `extraMs` is how long the gateway may hold the request on purpose. */
export type SendRequest = (request: RequestPrimitive, extraMs?: number) => Promise<ResponsePrimitive>;

/** The content of a success. Throws for any other answer. */
export function requireSuccess(response: ResponsePrimitive): Value | undefined {
  if (isSuccess(response.rsc)) return response.pc;
  throw new RequestError(response.rsc, causeOf(response) ?? `the gateway answered ${response.rsc}`);
}

export function memberOf(value: Value | undefined, name: string): Value | undefined {
  return isFields(value) ? value[name] : undefined;
}

/** From a representation such as `{"m2m:cnt": {…}}`. */
export function resourceDataOf(representation: Value | undefined): ResourceData {
  const [inner] = isFields(representation) ? Object.values(representation) : [];
  const attributes = isFields(inner) ? inner : {};
  const created = parseTimestamp(asString(attributes.ct) ?? '');
  return {
    id: asString(attributes.ri),
    name: asString(attributes.rn),
    type: asNumber(attributes.ty),
    created: created === undefined ? undefined : new Date(created),
    value: attributes.con,
    attributes,
  };
}
