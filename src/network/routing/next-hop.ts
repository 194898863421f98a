import { randomUUID } from 'node:crypto';
import { readAddress } from '../../protocol/address.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import { causeOf, type RequestPrimitive, type ResponsePrimitive } from '../../protocol/primitive.js';
import { type Fields, isFields } from '../../util/value.js';

/** A neighbour: the registrar, or a CSE that is registered here. */
export interface NextHop {
  /** Its absolute CSE-ID. */
  readonly id: string;
  /** Rejects with a `RequestError` if no answer comes. */
  send(request: RequestPrimitive, timeoutMs: number): Promise<ResponsePrimitive>;
}

/** Fills in what a request of this CSE's own leaves out. */
export function withRequestDefaults(request: RequestPrimitive, home: CseIdentity): RequestPrimitive {
  const foreign = typeof request.to === 'string' && !hostOf(request.to, home)?.startsWith(`${home.spId}/`);
  const from = foreign ? home.spId + home.id : home.id;
  return { ...request, fr: request.fr ?? from, rqi: request.rqi ?? randomUUID(), rvi: request.rvi ?? '3' };
}

/** The absolute ID of the CSE that an address, or a `C…` AE-ID, belongs to. */
export function hostOf(address: string, home: CseIdentity): string | undefined {
  return readAddress(address, home)?.host;
}

/** The attributes in a response, whatever their root. */
export function attributesIn({ pc }: ResponsePrimitive): Fields {
  const [attributes] = isFields(pc) ? Object.values(pc) : [];
  return isFields(attributes) ? attributes : {};
}

const MAX_CAUSE_LENGTH = 200;

/** `4103 (the originator has no CREATE privilege here)` */
export function describe(response: ResponsePrimitive): string {
  const cause = causeOf(response)?.replace(/\p{Cc}/gu, ' ');
  return `${response.rsc}${cause ? ` (${cause.slice(0, MAX_CAUSE_LENGTH).toWellFormed()})` : ''}`;
}
