// The parameters that put off a request or its result: rt, oet and rp (TS-0001 clause 8.1.2).
import { readChoice, readFields, readTexts } from '../util/validate.js';
import { readDeadline } from './data-types.js';
import { badRequest } from './errors.js';
import type { RequestPrimitive } from './primitive.js';
import { formatTimestamp, parseDeadline } from './time.js';

/** m2m:responseType. The gateway answers the other types, 4 and 5, like a blocking request. */
export const ResponseType = { synch: 1, asynch: 2, blocking: 3 } as const;

export interface Deferral {
  readonly responseType: number;
  /** Never before the arrival. */
  readonly executeAt: number;
  /** `rp`, or else `rset`. */
  readonly keepUntil: number | undefined;
  /** For an asynchronous request. Undefined stands for its originator. */
  readonly recipients: readonly string[] | undefined;
}

/** Undefined for a request to be served at once. A blocking one for another CSE waits for its `oet` there. */
export function readDeferral(
  primitive: RequestPrimitive,
  isLocal: boolean,
  now: number,
): Deferral | undefined {
  if (primitive.rt === undefined && primitive.oet === undefined) return undefined;
  const info = readFields(primitive, 'rt') ?? {};
  const responseType = Math.min(readChoice(info, 'rtv', 5) ?? Infinity, ResponseType.blocking);
  const executeAt = Math.max(readDeadline(primitive, 'oet', now) ?? now, now);
  const keepUntil = readDeadline(primitive, 'rp', executeAt) ?? readDeadline(primitive, 'rset', now);
  if (responseType === ResponseType.blocking && (executeAt === now || !isLocal)) return undefined;
  for (const name of ['rqet', 'rset', 'rp']) {
    if ((readDeadline(primitive, name, name === 'rp' ? executeAt : now) ?? Infinity) <= executeAt)
      throw badRequest(`${name} must be later than the time of execution`);
  }
  const recipients = responseType === ResponseType.asynch ? readTexts(info, 'nu') : [];
  return { responseType, executeAt, keepUntil, recipients };
}

/** The request as it is served when its time has come. A deadline that counts from the arrival would start anew then. */
export function asImmediate(request: RequestPrimitive, now: number): RequestPrimitive {
  const [rqet, rset] = [request.rqet, request.rset].map((each) => {
    const time = parseDeadline(each, now);
    return time === undefined ? undefined : formatTimestamp(time);
  });
  return { ...request, rqet, rset, rt: undefined, oet: undefined, rp: undefined };
}
