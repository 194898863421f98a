// Requests that wait for their receiver to poll, and polls that wait for a request (TS-0001 clause 10.2.5.12).
import { randomBytes } from 'node:crypto';
import { RequestError, unreachable } from '../protocol/errors.js';
import type { RequestPrimitive, ResponsePrimitive } from '../protocol/primitive.js';
import { Status } from '../protocol/status.js';
import { asString } from '../util/value.js';
import { estimateBytes } from '../store/resource.js';
import { Quota } from '../util/quota.js';

const MAX_BYTES_PER_CHANNEL = 1 << 20;
const MAX_WAITING_BYTES = 8 << 20;
const MAX_POLLS = 4096;
const REQUEST_OVERHEAD = 2048;

interface Exchange {
  readonly request: RequestPrimitive;
  taken: boolean;
  readonly end: (outcome: ResponsePrimitive | RequestError) => void;
}

interface OpenPoll {
  readonly refusal: () => RequestError | undefined;
  readonly end: (outcome: RequestPrimitive | RequestError) => void;
}

/** Channels are known by the serial of their resource. */
export class PollingChannelQueues {
  /** By request ID, oldest first. */
  readonly #exchanges = new Map<number, Map<string, Exchange>>();
  readonly #polls = new Map<number, OpenPoll>();
  /** By channel, and with a reserve for senders that have little waiting on it. */
  readonly #bytes = new Quota({ total: MAX_WAITING_BYTES, each: MAX_BYTES_PER_CHANNEL });
  #closed = false;

  /** Resolves once the receiver has polled the request and posted its response. */
  send(channel: number, request: RequestPrimitive, timeoutMs: number): Promise<ResponsePrimitive> {
    const exchanges = this.#exchanges.get(channel) ?? new Map<string, Exchange>();
    const bytes = REQUEST_OVERHEAD + estimateBytes(request);
    if (this.#closed) return Promise.reject(unreachable('the gateway is stopping'));
    const [party, originator] = [String(channel), `${channel} ${asString(request.fr)}`];
    if (!this.#bytes.allows(party, originator))
      return Promise.reject(unreachable('too many requests wait to be polled'));
    const refusal = this.#polls.get(channel)?.refusal();
    if (refusal) this.#polls.get(channel)?.end(refusal);
    const rqi = asString(request.rqi) ?? '';
    // Originators choose their request IDs freely, and only that ID ties a response to its request.
    const id = exchanges.has(rqi) ? `${rqi}-${randomBytes(6).toString('hex')}` : rqi;
    return new Promise((resolve, reject) => {
      const end: Exchange['end'] = (outcome) => {
        clearTimeout(timer);
        this.#bytes.release(party, bytes, originator);
        if (exchanges.delete(id) && exchanges.size === 0) this.#exchanges.delete(channel);
        if (outcome instanceof RequestError) reject(outcome);
        else resolve({ ...outcome, rqi });
      };
      const timer = setTimeout(() => end(late('no response came through the polling channel')), timeoutMs);
      const poll = this.#polls.get(channel);
      const exchange = { request: { ...request, rqi: id }, taken: poll !== undefined, end };
      this.#bytes.take(party, bytes, originator);
      this.#exchanges.set(channel, exchanges.set(id, exchange));
      poll?.end(exchange.request);
    });
  }

  /**
   * The oldest request not yet taken. A new poll ends the one before, whose client has probably gone. `refusal` is asked
   * when a request arrives later. If it gives an error, the poll ends with that and the request waits for the next.
   */
  poll(channel: number, timeoutMs: number, refusal: OpenPoll['refusal']): Promise<RequestPrimitive> {
    this.#polls.get(channel)?.end(late('a newer poll has taken over'));
    const waiting = this.take(channel);
    if (waiting) return Promise.resolve(waiting);
    if (this.#closed) return Promise.reject(unreachable('the gateway is stopping'));
    if (this.#polls.size >= MAX_POLLS) return Promise.reject(unreachable('too many polls are open'));
    return new Promise((resolve, reject) => {
      const end: OpenPoll['end'] = (outcome) => {
        clearTimeout(timer);
        this.#polls.delete(channel);
        if (outcome instanceof RequestError) reject(outcome);
        else resolve(outcome);
      };
      const timer = setTimeout(() => end(late('no request came while the poll was open')), timeoutMs);
      this.#polls.set(channel, { refusal, end });
    });
  }

  take(channel: number): RequestPrimitive | undefined {
    for (const exchange of this.#exchanges.get(channel)?.values() ?? []) {
      if (exchange.taken) continue;
      exchange.taken = true;
      return exchange.request;
    }
    return undefined;
  }

  /** False if no polled request waits for this response. */
  respond(channel: number, response: ResponsePrimitive): boolean {
    const exchange = this.#exchanges.get(channel)?.get(response.rqi ?? '');
    if (!exchange?.taken) return false;
    exchange.end(response);
    return true;
  }

  end(channel: number, cause: string): void {
    this.#polls.get(channel)?.end(unreachable(cause));
    for (const exchange of this.#exchanges.get(channel)?.values() ?? []) exchange.end(unreachable(cause));
  }

  close(): void {
    this.#closed = true;
    for (const channel of [...this.#polls.keys(), ...this.#exchanges.keys()])
      this.end(channel, 'the gateway is stopping');
  }
}

function late(cause: string): RequestError {
  return new RequestError(Status.requestTimeout, cause);
}
