// This CSE on one broker: it answers the requests that name it, and sends its own.
import type { Binding, BindingContext } from '../../src/protocol/binding.js';
import { badRequest } from '../../src/protocol/errors.js';
import { absoluteId } from '../../src/protocol/identifiers.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../src/protocol/primitive.js';
import { quote } from '../../src/util/value.js';
import type { MqttMessage } from './message.js';
import { type ExchangeOptions, type Publish, Requester, type TopicRoute, routeOf } from './requester.js';
import { type MqttPublisher, Responder } from './responder.js';
import {
  isRequestKind,
  levelsOf,
  namesThisCse,
  parseTopic,
  standsFor,
  type Topic,
  topicName,
} from './topics.js';

export interface RouteOptions extends ExchangeOptions {
  /** The whole topic, from a notification URI. Outside `/oneM2M/`, a published message counts as 2000. */
  readonly topic?: string;
}

export interface MqttBinding extends Binding {
  /**
   * Publishes a request from this CSE, and takes the answer only from the receiver's response topic. Rejects
   * with 5103 if it cannot be published, or the embedded broker has no listener for it, and with 4008 on silence.
   */
  send(receiverId: string, request: RequestPrimitive, options: RouteOptions): Promise<ResponsePrimitive>;
  /** Only on the embedded broker: the milliseconds since it heard this receiver, infinite if that is not connected. */
  silenceOf?(receiverId: string): number;
}

export interface Transport {
  readonly publish: Publish;
  /** Like `publish`, but nobody waits for the outcome. */
  readonly respond: (topic: string, payload: Buffer) => void;
  /** Known only on the embedded broker. */
  readonly hasListener?: (topic: string) => boolean;
}

export class MqttEndpoint {
  readonly #responder: Responder;
  readonly #requester: Requester;

  constructor(
    private readonly context: Pick<BindingContext, 'home' | 'handler' | 'limits'>,
    private readonly transport: Transport,
  ) {
    this.#responder = new Responder(context, transport.respond);
    this.#requester = new Requester(context.home, context.limits, transport.publish);
  }

  /** `identify` says who sent a request on this topic, or gives undefined to have it ignored. */
  receive(message: MqttMessage, identify: (topic: Topic) => MqttPublisher | undefined): void {
    const topic = parseTopic(message.topic);
    if (!topic) return;
    if (!isRequestKind(topic.kind)) return this.#requester.receive(topic, message);
    const publisher = namesThisCse(topic.receiver, this.context.home) && identify(topic);
    if (publisher) this.#responder.receive(topic, message, publisher);
  }

  async send(
    receiverId: string,
    request: RequestPrimitive,
    options: RouteOptions,
  ): Promise<ResponsePrimitive> {
    return this.#requester.send(this.#routeTo(receiverId, options), request, options);
  }

  /** Whether a request that is sent with these arguments would reach a client. */
  hasListener(receiverId: string, options: RouteOptions): boolean {
    const route = this.#routeTo(receiverId, options);
    return this.transport.hasListener?.(typeof route === 'string' ? route : topicName(route)) ?? false;
  }

  /** Rejects the requests that await an answer, with 5103. */
  abandon(cause: string): void {
    this.#requester.abandon(cause);
  }

  /** Answers the requests in flight, some of which may be waiting on one of our own. */
  async close(): Promise<void> {
    this.abandon('the gateway is stopping');
    await this.#responder.close();
  }

  #routeTo(receiverId: string, { topic, serialization }: RouteOptions): TopicRoute {
    const { home } = this.context;
    if (topic !== undefined) {
      const route = routeOf(topic, home.id, home);
      if (
        typeof route === 'string' ||
        standsFor(route.receiver, absoluteId(receiverId, home) ?? receiverId, home)
      )
        return route;
      throw badRequest(`${quote(topic)} is not a topic for requests to ${receiverId}`);
    }
    const [originator] = levelsOf(home.id, home);
    const to = (receiver: string): Topic => ({ kind: 'req', originator, receiver, format: serialization });
    const levels = levelsOf(receiverId, home);
    return to(levels.find((level) => this.transport.hasListener?.(topicName(to(level)))) ?? levels[0]);
  }
}
