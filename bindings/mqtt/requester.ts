// Requests out, responses in, whichever broker carries them.
import { randomBytes } from 'node:crypto';
import type { PayloadLimits, SendOptions } from '../../src/protocol/binding.js';
import { BoundedCache } from '../../src/util/bounded-cache.js';
import { encode } from '../../src/protocol/codecs/index.js';
import { tolerantResponse } from '../../src/protocol/dialect.js';
import { badRequest, RequestError, unreachable } from '../../src/protocol/errors.js';
import { absoluteId, type CseIdentity } from '../../src/protocol/identifiers.js';
import {
  isResponse,
  Operation,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../src/protocol/primitive.js';
import { isSuccess, Status } from '../../src/protocol/status.js';
import { quote, asString } from '../../src/util/value.js';
import { watchForStall } from '../link-progress.js';
import { type MqttMessage, readPrimitive, serializationOf } from './message.js';
import {
  idOf,
  isRequestKind,
  isTopicName,
  parseTopic,
  ROOT,
  standsFor,
  type Topic,
  topicName,
} from './topics.js';

const MAX_WAITING = 4096;
const REMEMBERED_ID_BYTES = 1 << 20;
const ID_OVERHEAD = 100;
/** Marks a request ID as used up. It equals no request's purpose. */
const CONSUMED = '';

export type ExchangeOptions = Pick<SendOptions, 'serialization' | 'timeoutMs'>;

/** A request that awaits its answer. Whatever publishes it may replace the two functions. */
export interface Exchange {
  /** Only a notification can bear repeating. */
  readonly isRepeatable: boolean;
  /** Until when the link explains the lack of an answer. */
  busyUntil: () => number;
  onEnd?: (isAnswered: boolean) => void;
}

/** Resolves once the broker has the message. */
export type Publish = (topic: string, payload: Buffer, exchange: Exchange) => Promise<void>;

/** Where a request goes: a request topic, or the name of a topic outside `/oneM2M/`. */
export type TopicRoute = Topic | string;

interface Waiting {
  readonly resolve: (response: ResponsePrimitive) => void;
  readonly reject: (error: unknown) => void;
}

/** Checks a topic from a notification URI. Its author must not be able to publish as somebody else. */
export function routeOf(name: string, sender: string, home: CseIdentity): TopicRoute {
  if (!isTopicName(name)) throw badRequest(`nothing can be published on the topic ${quote(name)}`);
  if (!name.startsWith(ROOT)) return name;
  const topic = parseTopic(name);
  if (topic?.kind === 'req' && standsFor(topic.originator, absoluteId(sender, home) ?? sender, home))
    return topic;
  throw badRequest(`${quote(name)} is not a topic for requests from ${sender}`);
}

export class Requester {
  readonly #waiting = new Map<string, Waiting>();
  /** What each recent request ID was used for. */
  readonly #purposes = new BoundedCache<string, { key: string; purpose: string }>(
    REMEMBERED_ID_BYTES,
    ({ key, purpose }) => ID_OVERHEAD + key.length + purpose.length,
  );

  constructor(
    private readonly home: CseIdentity,
    private readonly limits: PayloadLimits,
    private readonly publish: Publish,
  ) {}

  async send(
    route: TopicRoute,
    request: RequestPrimitive,
    options: ExchangeOptions,
  ): Promise<ResponsePrimitive> {
    const rqi = asString(request.rqi);
    if (rqi === undefined) throw badRequest('a request over MQTT needs a request ID');
    if (this.#waiting.size >= MAX_WAITING) throw unreachable('too many MQTT requests await an answer');
    const exchange: Exchange = { isRepeatable: request.op === Operation.notify, busyUntil: () => 0 };
    // A topic outside `/oneM2M/` has no response topic, so reaching the broker counts as success.
    if (typeof route === 'string') {
      const key = randomBytes(8).toString('hex');
      const payload = encode(request, options.serialization);
      const accepted = { rsc: Status.ok, rqi, rvi: asString(request.rvi) };
      return this.#await(key, exchange, options, (done) =>
        this.publish(route, payload, exchange).then(() => done(accepted)),
      );
    }
    const name = topicName(route);
    if (!parseTopic(name)) throw badRequest(`${quote(name)} is not a request topic`);
    const sent = this.#uniqueId(route, rqi, JSON.stringify([request.op, request.fr, request.to]));
    const key = this.#keyOf(route, sent);
    const payload = encode({ ...request, rqi: sent }, serializationOf(route));
    const response = await this.#await(key, exchange, options, () => this.publish(name, payload, exchange));
    if (isSuccess(response.rsc)) this.#purposes.set(key, { key, purpose: CONSUMED });
    return { ...response, rqi };
  }

  /** Takes a message from a response topic. One that answers nothing is dropped. */
  receive(topic: Topic, message: MqttMessage): void {
    if (message.retain || isRequestKind(topic.kind) || this.#waiting.size === 0) return;
    try {
      const read = readPrimitive(message.payload, serializationOf(topic), 'm2m:rsp', this.limits);
      const primitive = this.limits.strictSyntax ? read.primitive : tolerantResponse(read.primitive);
      if (isResponse(primitive) && primitive.rqi !== undefined)
        this.#waiting.get(this.#keyOf(topic, primitive.rqi))?.resolve(primitive);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
    }
  }

  /** Rejects all that is waiting, with 5103. */
  abandon(cause: string): void {
    for (const waiting of this.#waiting.values()) waiting.reject(unreachable(cause));
  }

  async #await(
    key: string,
    exchange: Exchange,
    { timeoutMs }: ExchangeOptions,
    start: (resolve: Waiting['resolve']) => Promise<void>,
  ): Promise<ResponsePrimitive> {
    let cancel: (() => void) | undefined;
    let response;
    try {
      response = await new Promise<ResponsePrimitive>((resolve, reject) => {
        this.#waiting.set(key, { resolve, reject });
        cancel = watchForStall(
          timeoutMs,
          () => exchange.busyUntil(),
          () => reject(timeoutError(timeoutMs)),
        );
        start(resolve).catch(reject);
      });
      return response;
    } finally {
      cancel?.();
      exchange.onEnd?.(response !== undefined);
      this.#waiting.delete(key);
    }
  }

  /**
   * Adds a suffix to a request ID that is already in use; a retry keeps its ID. Only that ID ties an answer to
   * its request, and the originators whose requests we forward choose theirs freely.
   */
  #uniqueId(topic: Topic, rqi: string, purpose: string): string {
    const key = this.#keyOf(topic, rqi);
    const earlier = this.#purposes.get(key)?.purpose ?? purpose;
    if (this.#waiting.has(key) || earlier !== purpose) return `${rqi}-${randomBytes(6).toString('hex')}`;
    this.#purposes.set(key, { key, purpose });
    return rqi;
  }

  #keyOf({ originator, receiver }: Topic, rqi: string): string {
    const [from, to] = [originator, receiver].map((level) => absoluteId(idOf(level), this.home) ?? level);
    return `${from}\0${to}\0${rqi}`;
  }
}

function timeoutError(timeoutMs: number): RequestError {
  return new RequestError(Status.requestTimeout, `no answer came over MQTT within ${timeoutMs} ms`);
}
