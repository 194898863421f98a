// The gateway's own requests on the embedded broker. A device that wakes and subscribes gets at once what it missed.
import type { BindingContext } from '../../src/protocol/binding.js';
import { unreachable } from '../../src/protocol/errors.js';
import { quote } from '../../src/util/value.js';
import type { LinkProgress, SentMessage } from '../link-progress.js';
import type { EmbeddedBroker } from './broker/broker.js';
import type { MqttEndpoint, RouteOptions } from './endpoint.js';
import type { Exchange } from './requester.js';

const MAX_ABSENT = 4096;

interface SentRequest {
  readonly topic: string;
  readonly payload: Buffer;
  /** By the connection that it was sent on. */
  readonly transfers: Map<LinkProgress, SentMessage>;
}

export class EmbeddedSender {
  readonly #unansweredNotifications = new Set<SentRequest>();
  /** The receivers that a request did not reach, the longest absent first. */
  readonly #absent = new Map<string, { receiverId: string; options: RouteOptions }>();
  #isCheckDue = false;

  constructor(
    private readonly context: Pick<BindingContext, 'onReachable'>,
    private readonly broker: () => EmbeddedBroker | undefined,
    private readonly hasListener: MqttEndpoint['hasListener'],
  ) {}

  async publish(topic: string, payload: Buffer, exchange: Exchange): Promise<void> {
    const sent: SentRequest = { topic, payload, transfers: new Map() };
    const published = this.#sendToNewListeners(sent);
    if (!published) throw unreachable(`nobody is subscribed to ${quote(topic)}`);
    if (exchange.isRepeatable) this.#unansweredNotifications.add(sent);
    exchange.busyUntil = () =>
      Math.max(...[...sent.transfers].map(([link, transfer]) => link.busyUntil(transfer)));
    exchange.onEnd = (isAnswered) => {
      this.#unansweredNotifications.delete(sent);
      for (const [link, transfer] of sent.transfers) link.end(transfer, isAnswered);
    };
    await published;
  }

  /** A request has not reached this receiver. */
  noteAbsent(receiverId: string, options: RouteOptions): void {
    this.#absent.set(`${receiverId} ${options.serialization} ${options.topic}`, { receiverId, options });
    const [longest] = this.#absent.keys();
    if (longest !== undefined && this.#absent.size > MAX_ABSENT) this.#absent.delete(longest);
  }

  /** A burst of subscriptions costs one check. */
  onSubscribed(): void {
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    setImmediate(() => {
      this.#isCheckDue = false;
      // A device may have gone to sleep without closing the connection that these were sent on.
      for (const sent of this.#unansweredNotifications) void this.#sendToNewListeners(sent);
      for (const [key, { receiverId, options }] of this.#absent) {
        if (!this.hasListener(receiverId, options)) continue;
        this.#absent.delete(key);
        this.context.onReachable?.(receiverId, options.topic);
      }
    });
  }

  /** Undefined, with nothing sent, if every listener has had it. */
  #sendToNewListeners({ topic, payload, transfers }: SentRequest): Promise<void> | undefined {
    const broker = this.broker();
    const added = broker?.listeners(topic).filter(({ progress }) => !transfers.has(progress)) ?? [];
    for (const { progress } of added) transfers.set(progress, progress.send(payload.length));
    return added.length > 0 ? broker?.publisher.publish(topic, payload) : undefined;
  }
}
