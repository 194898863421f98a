import { Status } from '../protocol/status.js';
import { RequestError } from '../util/request-error.js';
import { withTimeout } from '../util/timeout.js';

/** The longest delay that a timer takes. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A transport's time-out stretches while a large message is moving. A request's own deadline does not. */
export function sendWithin<T>(
  leftMs: number,
  timeoutMs: number,
  send: (timeoutMs: number) => Promise<T>,
): Promise<T> {
  const limitMs = Math.max(1, leftMs);
  const answer = send(Math.min(timeoutMs, limitMs));
  const late = (): Error =>
    new RequestError(Status.requestTimeout, `no answer came in the ${limitMs} ms before the deadline`);
  return limitMs > MAX_TIMER_MS ? answer : withTimeout(answer, limitMs, late);
}
