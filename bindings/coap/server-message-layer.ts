import type { BindingContext } from '../../src/protocol/binding.js';
import { BoundedCache } from '../../src/util/bounded-cache.js';
import { ShortLivedMap } from '../../src/util/short-lived-map.js';
import { RequestError } from '../../src/protocol/errors.js';
import { isSuccess, Status } from '../../src/protocol/status.js';
import { PeerQuota } from '../peer-quota.js';
import { busy, Code, isRequestCode, Method } from './codes.js';
import {
  EXCHANGE_LIFETIME,
  RequestDeduplicator,
  ResponseCache,
  RETRANSMISSION_SPAN,
} from './deduplicator.js';
import { type Fingerprint, fingerprintOf } from './request-hash-table.js';
import { acknowledgementOf, generate, type CoapMessage, parse, rejectionOf, Type } from './message.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import { bareReplyTo, refusalOf, type CoapReply } from './response.js';
import { Sender } from './sender.js';
import { RequestLayer } from './request-layer.js';

/** A slower answer follows an empty acknowledgement, well before the client would retransmit. */
const PIGGYBACK_MS = 500;
const MAX_IN_FLIGHT = 4096;
const MAX_IN_FLIGHT_PER_PEER = 512;
const REMOTES_REMEMBERED = 8192;

const seconds = (): number => Math.floor(performance.now() / 1000);
/** As much of a fingerprint as one number holds. */
const keyOf = ({ high, low }: Fingerprint): number => (high >>> 11) * 2 ** 32 + (low >>> 0);

/** The server's message layer (RFC 7252 section 4), over any transport: each request is handled once. */
export class ServerMessageLayer {
  readonly #sender: Sender;
  readonly #service: RequestLayer;
  readonly #requestCounts = new BoundedCache<string, { count: number }>(REMOTES_REMEMBERED);
  readonly #ledger = new RequestDeduplicator();
  // Kept apart, so that a stream of reads does not push out the answers to writes.
  readonly #actedAnswers = new ResponseCache(EXCHANGE_LIFETIME);
  readonly #otherAnswers = new ResponseCache(RETRANSMISSION_SPAN);
  /** How to acknowledge each request that the handler is still working on. */
  readonly #inFlight = new ShortLivedMap<number, () => void>();
  readonly #quota: PeerQuota;
  #closing = false;
  #drained?: () => void;

  constructor(context: BindingContext) {
    this.#sender = new Sender(context.limits);
    this.#service = new RequestLayer(context, this.#sender);
    this.#quota = new PeerQuota(context.limits, MAX_IN_FLIGHT, MAX_IN_FLIGHT_PER_PEER);
  }

  receive(remote: PeerEndpoint, datagram: Buffer): void {
    const message = parse(datagram);
    if (message && message.type >= Type.acknowledgement) this.#sender.settle(remote, message);
    else if (message && isRequestCode(message.code)) this.#request(remote, message, datagram);
    else {
      // A ping gets the same Reset as a message that makes no sense here.
      const reset = rejectionOf(datagram);
      if (reset) remote.send(reset);
    }
  }

  /** For a connection that has ended. */
  forget(remote: PeerEndpoint): void {
    this.#service.forget(remote);
  }

  /** Refuses new requests, and resolves once those in flight are answered. */
  async close(): Promise<void> {
    this.#closing = true;
    if (this.#inFlight.size > 0) await new Promise<void>((resolve) => (this.#drained = resolve));
    this.#service.close();
    this.#sender.close();
  }

  #request(remote: PeerEndpoint, request: CoapMessage, datagram: Buffer): void {
    let requests = this.#requestCounts.get(remote.key);
    if (!requests) this.#requestCounts.set(remote.key, (requests = { count: 0 }));
    // By its bytes and not only its ID, since a device that reboots starts its IDs again.
    const print = fingerprintOf(remote.key, datagram, requests.count);
    const now = seconds();
    if (this.#answerAgain(remote, request, print, now)) return;
    if (this.#closing || this.#ledger.isFull(now) || !this.#quota.allows(remote.address)) {
      const cause = this.#closing ? 'the gateway is stopping' : 'too many requests';
      this.#respond(remote, request, refusalOf(request, busy(cause)));
      return;
    }
    requests.count++;
    const reply = this.#service.answer(remote, request, datagram.length);
    if (reply instanceof Promise) return void this.#respondLater(remote, request, print, reply);
    const answer = this.#respond(remote, request, reply);
    // Whatever lasts, a spent access limit included, waits for the disk. So a read or a refusal that is
    // answered at once has changed nothing, and may be handled again when its answer has been forgotten.
    if (request.code === Method.get || !isSuccess(reply.status) || reply.code === Code.continue) {
      this.#otherAnswers.add(print, remote.key, answer, now);
    } else this.#record(remote, print, reply, answer);
  }

  /** Whether the request is a duplicate. */
  #answerAgain(remote: PeerEndpoint, request: CoapMessage, print: Fingerprint, now: number): boolean {
    const acknowledge = this.#inFlight.size > 0 ? this.#inFlight.get(keyOf(print)) : undefined;
    if (acknowledge) {
      acknowledge();
      return true;
    }
    const status = this.#ledger.statusOf(print, now);
    const answers = status === undefined ? this.#otherAnswers : this.#actedAnswers;
    const answer = answers.get(print, remote.key, now);
    if (answer) remote.send(answer);
    else if (status !== undefined) this.#respond(remote, request, withoutContent(request, status));
    return answer !== undefined || status !== undefined;
  }

  async #respondLater(
    remote: PeerEndpoint,
    request: CoapMessage,
    print: Fingerprint,
    later: Promise<CoapReply>,
  ): Promise<void> {
    let acknowledgement: Buffer | undefined;
    const acknowledge = (): void => {
      if (request.type === Type.confirmable) remote.send((acknowledgement ??= acknowledgementOf(request)));
    };
    const timer = setTimeout(acknowledge, PIGGYBACK_MS);
    this.#inFlight.set(keyOf(print), acknowledge);
    this.#quota.take(remote.address);
    const reply = await later;
    clearTimeout(timer);
    this.#inFlight.delete(keyOf(print));
    this.#quota.release(remote.address);
    if (acknowledgement) this.#sender.confirm(remote, request.token, reply);
    const answer = acknowledgement ? piggybacked(request, reply) : this.#respond(remote, request, reply);
    this.#record(remote, print, reply, answer);
    if (this.#inFlight.size === 0) this.#drained?.();
  }

  /** Returns what it sent. */
  #respond(remote: PeerEndpoint, request: CoapMessage, reply: CoapReply): Buffer {
    const answer =
      request.type === Type.confirmable
        ? piggybacked(request, reply)
        : generate(Type.nonConfirmable, this.#sender.nextId(remote), request.token, reply);
    remote.send(answer);
    return answer;
  }

  #record(remote: PeerEndpoint, print: Fingerprint, reply: CoapReply, answer: Buffer): void {
    const now = seconds();
    this.#ledger.add(print, reply.status, now);
    this.#actedAnswers.add(print, remote.key, answer, now);
  }
}

function piggybacked({ id, token }: CoapMessage, reply: CoapReply): Buffer {
  return generate(Type.acknowledgement, id, token, reply);
}

/** For a duplicate of which only the status is remembered. That is no answer to a read. */
function withoutContent(request: CoapMessage, status: number): CoapReply {
  if (status !== Status.ok) return bareReplyTo(request, status);
  const cause = 'this request was carried out before, and its answer is no longer kept';
  return refusalOf(request, new RequestError(Status.internalError, cause));
}
