import type { BindingLimits } from '../../src/protocol/binding.js';
import { BoundedCache } from '../../src/util/bounded-cache.js';
import { ShortLivedMap } from '../../src/util/short-lived-map.js';
import { RequestError } from '../../src/protocol/errors.js';
import { isSuccess, Status } from '../../src/protocol/status.js';
import { partyOf, PeerQuota } from '../peer-quota.js';
import { busy, Code, isRequestCode, Method } from './codes.js';
import { EXCHANGE_LIFETIME, RequestDeduplicator, TRANSMIT_SPAN } from './deduplicator.js';
import { type RequestHash, hashOf } from './request-hash-table.js';
import { ackOf, generate, type CoapMessage, parse, sendReset, Type } from './message.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import { bareReplyTo, refusalOf, type CoapReply } from './response.js';
import { ResponseCache } from './response-cache.js';
import type { Sender } from './sender.js';
import type { RequestLayer } from './request-layer.js';

/** A slower answer follows an empty acknowledgement, well before the client would retransmit. */
const PIGGYBACK_MS = 500;
const MAX_IN_FLIGHT = 4096;
const MAX_IN_FLIGHT_PER_PEER = 512;
const MAX_REMOTES = 8192;

const seconds = (): number => Math.floor(performance.now() / 1000);
/** 53 bits of the hash, which is what a number holds. */
const keyOf = ({ high, low }: RequestHash): number => (high >>> 11) * 2 ** 32 + (low >>> 0);

/** The server's message layer (RFC 7252 section 4), over any transport: each request is handled once. */
export class ServerMessageLayer {
  readonly #requestCounts = new BoundedCache<string, { count: number }>(MAX_REMOTES);
  readonly #deduplicator = new RequestDeduplicator();
  // Kept apart, so that a stream of reads does not push out the answers to writes.
  readonly #writeResponses = new ResponseCache(EXCHANGE_LIFETIME);
  readonly #readResponses = new ResponseCache(TRANSMIT_SPAN);
  /** How to acknowledge each request that the handler is still working on. */
  readonly #inFlight = new ShortLivedMap<number, () => void>();
  readonly #quota: PeerQuota;
  #closing = false;
  #drained?: () => void;

  constructor(
    limits: BindingLimits,
    private readonly sender: Sender,
    private readonly requests: RequestLayer,
  ) {
    this.#quota = new PeerQuota(limits, MAX_IN_FLIGHT, MAX_IN_FLIGHT_PER_PEER);
  }

  receive(remote: PeerEndpoint, datagram: Buffer): void {
    const message = parse(datagram);
    if (message && message.type >= Type.acknowledgement) this.sender.settle(remote, message);
    else if (message && isRequestCode(message.code)) this.#onRequest(remote, message, datagram);
    else sendReset(datagram, remote); // This is also the answer to a ping.
  }

  /** Refuses new requests, and resolves once those in flight are answered. */
  async drain(): Promise<void> {
    this.#closing = true;
    if (this.#inFlight.size > 0) await new Promise<void>((resolve) => (this.#drained = resolve));
  }

  #onRequest(remote: PeerEndpoint, request: CoapMessage, datagram: Buffer): void {
    let counter = this.#requestCounts.get(remote.key);
    if (!counter) this.#requestCounts.set(remote.key, (counter = { count: 0 }));
    // A request is known by all its bytes and not only its ID, since a device that reboots starts its IDs again.
    const hash = hashOf(remote.key, datagram, counter.count);
    const now = seconds();
    if (this.#answerDuplicate(remote, request, hash, now)) return;
    if (this.#closing || this.#deduplicator.isFull(now) || !this.#quota.allows(partyOf(remote))) {
      const cause = this.#closing ? 'the gateway is stopping' : 'too many requests';
      this.#respond(remote, request, refusalOf(request, busy(cause)));
      return;
    }
    counter.count++;
    const reply = this.requests.answer(remote, request, datagram.length);
    if (reply instanceof Promise) return void this.#respondLater(remote, request, hash, reply);
    const answer = this.#respond(remote, request, reply);
    // Every change, a consumed access limit included, waits for the disk. So a read or a refusal that is
    // answered at once has changed nothing, and may be handled again once its response has left the cache.
    if (request.code === Method.get || !isSuccess(reply.status) || reply.code === Code.continue) {
      this.#readResponses.add(hash, remote.key, answer, now);
    } else this.#record(remote, hash, reply, answer);
  }

  /** Returns false if the request is new. */
  #answerDuplicate(remote: PeerEndpoint, request: CoapMessage, hash: RequestHash, now: number): boolean {
    const acknowledge = this.#inFlight.get(keyOf(hash));
    if (acknowledge) {
      acknowledge();
      return true;
    }
    const status = this.#deduplicator.statusOf(hash, now);
    const answers = status === undefined ? this.#readResponses : this.#writeResponses;
    const answer = answers.get(hash, remote.key, now);
    if (answer) remote.send(answer);
    else if (status !== undefined) this.#respond(remote, request, withoutContent(request, status));
    return answer !== undefined || status !== undefined;
  }

  async #respondLater(
    remote: PeerEndpoint,
    request: CoapMessage,
    hash: RequestHash,
    later: Promise<CoapReply>,
  ): Promise<void> {
    let acknowledgement: Buffer | undefined;
    const acknowledge = (): void => {
      if (request.type === Type.confirmable) remote.send((acknowledgement ??= ackOf(request)));
    };
    const timer = setTimeout(acknowledge, PIGGYBACK_MS);
    this.#inFlight.set(keyOf(hash), acknowledge);
    this.#quota.take(partyOf(remote));
    const reply = await later;
    clearTimeout(timer);
    this.#inFlight.delete(keyOf(hash));
    this.#quota.release(partyOf(remote));
    if (acknowledgement) this.sender.send(remote, request.token, reply);
    const answer = acknowledgement ? piggybacked(request, reply) : this.#respond(remote, request, reply);
    this.#record(remote, hash, reply, answer);
    if (this.#inFlight.size === 0) this.#drained?.();
  }

  /** Returns what it sent. */
  #respond(remote: PeerEndpoint, request: CoapMessage, reply: CoapReply): Buffer {
    const answer =
      request.type === Type.confirmable
        ? piggybacked(request, reply)
        : generate(Type.nonConfirmable, this.sender.nextId(remote), request.token, reply);
    remote.send(answer);
    return answer;
  }

  #record(remote: PeerEndpoint, hash: RequestHash, reply: CoapReply, answer: Buffer): void {
    const now = seconds();
    this.#deduplicator.add(hash, reply.status, now);
    this.#writeResponses.add(hash, remote.key, answer, now);
  }
}

function piggybacked({ id, token }: CoapMessage, reply: CoapReply): Buffer {
  return generate(Type.acknowledgement, id, token, reply);
}

/** The reply to a duplicate of which only the status is kept. A read gets an error, since its content is gone. */
function withoutContent(request: CoapMessage, status: number): CoapReply {
  if (status !== Status.ok) return bareReplyTo(request, status);
  const cause = 'this request was carried out before, and its answer is no longer kept';
  return refusalOf(request, new RequestError(Status.internalError, cause));
}
