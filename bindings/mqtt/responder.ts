// Requests in, responses out, whichever broker carries them.
import type { BindingContext, Peer, Serialization } from '../../src/protocol/binding.js';
import { encode } from '../../src/protocol/codecs/index.js';
import { spelledNumber } from '../../src/protocol/dialect.js';
import { badRequest, RequestError, unreachable } from '../../src/protocol/errors.js';
import {
  failureOf,
  Operation,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../src/protocol/primitive.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { isSuccess, Status } from '../../src/protocol/status.js';
import { asString } from '../../src/util/value.js';
import { withTimeout } from '../../src/util/timeout.js';
import { partyOf, PeerQuota } from '../peer-quota.js';
import { type MqttMessage, readPrimitive, serializationOf } from './message.js';
import { digestOf, type RememberedRequest, RedeliveryDeduplicator } from './deduplicator.js';
import { idOf, levelOf, responseTopic, type Topic, topicName } from './topics.js';

/** A larger answer is remembered without its content. */
const REMEMBERED_ANSWER_BYTES = 16 << 10;
/** A large request that was passed on to a silent receiver could take minutes to time out. */
const CLOSE_TIMEOUT_MS = 10_000;
const MAX_COPIES = 8;
const MAX_IN_FLIGHT = 4096;
const MAX_IN_FLIGHT_PER_PEER = 512;

/** What the transport knows of a publisher. */
export type MqttPublisher = Pick<Peer, 'via' | 'address' | 'socketAddress' | 'identity'>;

/** How to answer one request. */
interface Reply {
  readonly topic: string;
  readonly serialization: Serialization;
  readonly wrapped: boolean;
}

export class Responder {
  readonly #deduplicator = new RedeliveryDeduplicator();
  readonly #inFlight = new Set<Promise<void>>();
  readonly #quota: PeerQuota;
  #closed = false;

  constructor(
    private readonly context: Pick<BindingContext, 'handler' | 'limits' | 'fleet'>,
    private readonly publish: (topic: string, payload: Buffer) => void,
  ) {
    this.#quota = new PeerQuota(context.limits, MAX_IN_FLIGHT, MAX_IN_FLIGHT_PER_PEER);
  }

  receive(
    topic: Topic,
    message: MqttMessage,
    { via, address, socketAddress, identity }: MqttPublisher,
  ): void {
    // Ignore a retained request, which would run again at each subscription.
    if (message.retain) return;
    let reply: Reply = { topic: topicName(responseTopic(topic)), serialization: 'json', wrapped: false };
    let request: RequestPrimitive = {};
    try {
      reply = { ...reply, serialization: serializationOf(topic) };
      const read = readPrimitive(message.payload, reply.serialization, 'm2m:rqp', this.context.limits);
      request = read.primitive;
      if (read.wrapped) reply = { ...reply, wrapped: true };
      if (this.#closed) throw unreachable('the gateway is stopping');
      if (topic.kind === 'reg_req' && !isRegistration(request))
        throw badRequest('a reg_req topic carries only the Create of an AE or a remoteCSE');
    } catch (error) {
      return this.publish(reply.topic, encodeResponse(failureOf(request, error), reply));
    }
    const peer = {
      via,
      address,
      ...(socketAddress !== undefined && { socketAddress }),
      identity,
      sender: senderOf(topic, request),
      serialization: reply.serialization,
    };
    // MQTT never redelivers at QoS 0.
    if (message.qos > 0) return this.#handleOnce(request, peer, message, reply);
    this.#whenAnswered(this.#handle(request, peer), (response) =>
      this.publish(reply.topic, encodeResponse(response, reply)),
    );
  }

  /** Refuses further requests, and answers those in flight. */
  async close(): Promise<void> {
    this.#closed = true;
    await withTimeout(Promise.all(this.#inFlight), CLOSE_TIMEOUT_MS, Error).catch(() => undefined);
  }

  #handleOnce(request: RequestPrimitive, peer: Peer, message: MqttMessage, reply: Reply): void {
    const isRetrieve = spelledNumber(request.op) === Operation.retrieve;
    // Without a request ID, the same bytes are most likely the same reading again.
    const hasId = Boolean(request.rqi);
    const sender = `${peer.identity ?? peer.address ?? ''} ${message.topic}`;
    const digest = isRetrieve && !message.dup ? undefined : digestOf(message);
    const earlier = digest && this.#deduplicator.find(sender, digest, message, !isRetrieve && hasId);
    if (earlier) return this.#repeat(earlier, reply);
    const outcome = this.#handle(request, peer);
    // A Retrieve that is answered at once has consumed no access limit, so it can simply run again.
    if (isRetrieve && !(outcome instanceof Promise))
      return this.publish(reply.topic, encodeResponse(outcome, reply));
    const entry = this.#deduplicator.begin(
      sender,
      digest ?? digestOf(message),
      message,
      asString(request.rqi) ?? '',
    );
    this.#whenAnswered(outcome, (response) => {
      const payload = encodeResponse(response, reply);
      const kept =
        payload.length > REMEMBERED_ANSWER_BYTES
          ? encodeResponse({ ...response, pc: undefined }, reply)
          : payload;
      this.#deduplicator.finish(sender, entry, isSuccess(response.rsc) ? kept : undefined);
      for (let sent = 0; sent <= entry.copies; sent++) this.publish(reply.topic, payload);
    });
  }

  #handle(request: RequestPrimitive, peer: Peer): ResponsePrimitive | Promise<ResponsePrimitive> {
    const { identity } = peer;
    const isGateway = identity !== undefined && this.context.fleet?.isGateway(identity);
    // On somebody else's broker, only the topic tells peers apart.
    const address = peer.address ?? peer.socketAddress;
    const quotaKey =
      address === undefined ? `topic ${peer.sender}` : partyOf({ address, identity, isGateway });
    if (!this.#quota.allows(quotaKey))
      return failureOf(
        request,
        new RequestError(Status.internalError, 'busy: too many requests are in flight'),
      );
    const outcome = this.context.handler.handle(request, peer);
    if (!(outcome instanceof Promise)) return outcome;
    this.#quota.take(quotaKey);
    return outcome.then((response) => {
      this.#quota.release(quotaKey);
      return response;
    });
  }

  #repeat(earlier: RememberedRequest, reply: Reply): void {
    if (earlier.answer !== undefined) this.publish(reply.topic, Buffer.from(earlier.answer, 'latin1'));
    else if (earlier.copies < MAX_COPIES) earlier.copies++;
  }

  #whenAnswered(
    outcome: ResponsePrimitive | Promise<ResponsePrimitive>,
    send: (response: ResponsePrimitive) => void,
  ): void {
    if (!(outcome instanceof Promise)) return send(outcome);
    const sent: Promise<void> = outcome.then((response) => {
      this.#inFlight.delete(sent);
      send(response);
    });
    this.#inFlight.add(sent);
  }
}

export function isRegistration({ op, ty }: RequestPrimitive): boolean {
  const type = spelledNumber(ty);
  return (
    spelledNumber(op) === Operation.create && (type === ResourceType.ae || type === ResourceType.remoteCse)
  );
}

function senderOf(topic: Topic, request: RequestPrimitive): string | undefined {
  // A registration topic holds a Credential-ID, which is no From (TS-0010 clause 6.4.4).
  if (topic.kind === 'reg_req') return undefined;
  // A level has lost its leading slash, so only From can tell the CSE `/Cloud` from the AE `Cloud`.
  const from = asString(request.fr);
  return from !== undefined && levelOf(from) === topic.originator ? from : idOf(topic.originator);
}

function encodeResponse(response: ResponsePrimitive, { serialization, wrapped }: Reply): Buffer {
  return encode(wrapped ? { 'm2m:rsp': response } : response, serialization);
}
