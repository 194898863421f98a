import type { Caller } from '../authorization/types.js';
import type { Peer } from '../protocol/binding.js';
import type { ResponsePrimitive } from '../protocol/primitive.js';
import type { Request } from '../protocol/request.js';

/** A checked request on its way through the CSE. */
export interface RequestContext {
  readonly request: Request;
  readonly peer: Peer;
  readonly caller: Caller;
}

/** A response, still without the request's ID and release. */
export type Reply = ResponsePrimitive;
export type MaybePromise<T> = T | Promise<T>;

/** `then` without the cost of a promise for what is already there. */
export function andThen<T, U>(value: MaybePromise<T>, next: (value: T) => MaybePromise<U>): MaybePromise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Likewise `then` with both handlers, where `work` may also throw at once. */
export function tryThen<T, U>(
  work: () => MaybePromise<T>,
  done: (value: T) => U,
  failed: (error: unknown) => MaybePromise<U>,
): MaybePromise<U> {
  let result;
  try {
    result = work();
  } catch (error) {
    return failed(error);
  }
  return result instanceof Promise ? result.then(done, failed) : done(result);
}
