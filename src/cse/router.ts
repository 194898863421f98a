import type { RequestPrimitive, ResponsePrimitive } from '../protocol/primitive.js';

/** The way to other CSEs, for requests that this one makes itself. */
export interface Router {
  /** Sends towards the CSE that hosts `to`. Rejects with a `RequestError` if no answer comes, at once if the link is down. */
  send(request: RequestPrimitive, timeoutMs?: number): Promise<ResponsePrimitive>;
}
