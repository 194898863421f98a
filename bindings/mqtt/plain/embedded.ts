// Plain MQTT on the embedded broker. Each value is authorized for one client and written to its connection at QoS 0,
// so the broker stores none that it could deliver after a right has ended.
import type { Writable } from 'node:stream';
import { generate } from 'mqtt-packet';
import type { BindingContext } from '../../../src/protocol/binding.js';
import type { PlainClient } from '../../../src/protocol/plain-values.js';
import type { MqttSession } from '../broker/session.js';
import type { Sessions } from '../broker/sessions.js';
import type { MqttMessage } from '../message.js';
import { matches } from '../topics.js';
import { ContainerCatalog } from './catalog.js';
import { withValue } from './payloads.js';
import { PlainMqtt, type PlainSettings } from './plain-mqtt.js';
import type { PlainTopics } from './topics.js';

interface Subscriber {
  readonly client: PlainClient;
  readonly session: MqttSession;
  readonly stream: Writable;
  /** The filters whose newest values are still to be sent. */
  readonly toReplay: Set<string>;
  isReplaying: boolean;
}

export class EmbeddedPlainMqtt {
  readonly topics: PlainTopics;
  readonly #plain: PlainMqtt;
  /** By the broker's object for a connection. */
  readonly #subscribers = new WeakMap<object, Subscriber>();
  readonly #catalogs = new Map<Subscriber, ContainerCatalog>();

  constructor(settings: PlainSettings, context: BindingContext) {
    this.#plain = new PlainMqtt(settings, context);
    this.topics = this.#plain.topics;
  }

  start(sessions: Pick<Sessions, 'subscribers'>): void {
    this.#plain.watch({
      onReading: (path, read) => {
        const topic = this.topics.valueTopic(path);
        if (!topic) return;
        for (const { connection } of sessions.subscribers(topic)) {
          const subscriber = connection && this.#subscribers.get(connection);
          if (subscriber)
            void this.#plain.run(() =>
              withValue(read(subscriber.client), (payload) => send(subscriber, topic, payload, false)),
            );
        }
      },
      onNewestRemoved: () => {},
      onTreeChange: () => this.#catalogs.forEach((catalog) => catalog.refresh('changes')),
    });
  }

  /** A client that has proved no ID claims one, by its user name or else its client ID (`A::Cpump` or `Cpump`). */
  onConnected(connection: object, session: MqttSession, stream: Writable, claimed: string): void {
    const { peer } = session;
    const client = { from: peer.identity ?? claimed.replace(/^A::(?=.)/, ''), peer };
    const subscriber = { client, session, stream, toReplay: new Set<string>(), isReplaying: false };
    this.#subscribers.set(connection, subscriber);
    stream.once('close', () => this.#catalogs.delete(subscriber));
  }

  /** Sends the newest values and the announcements that these filters match. */
  onSubscribed(connection: object, filters: Iterable<string>): void {
    const subscriber = this.#subscribers.get(connection);
    if (!subscriber || subscriber.stream.destroyed) return;
    for (const filter of filters) {
      const levels = subscriber.session.subscriptions.get(filter)?.levels;
      if (levels && this.topics.scopeOf(levels) !== undefined) subscriber.toReplay.add(filter);
      if (levels && this.topics.coversAnnouncements(levels)) this.#catalogOf(subscriber).refresh('all');
    }
    if (!subscriber.isReplaying) void this.#plain.run(() => this.#replay(subscriber));
  }

  /** Nothing was kept for a stored session, so it gets the newest values too. */
  onResumed(connection: object): void {
    const session = this.#subscribers.get(connection)?.session;
    if (session?.resumed) this.onSubscribed(connection, session.subscriptions.keys());
  }

  async receive(connection: object, message: MqttMessage): Promise<void> {
    const subscriber = this.#subscribers.get(connection);
    if (subscriber && !subscriber.session.revoked) await this.#plain.set(message, subscriber.client);
  }

  close(): Promise<void> {
    return this.#plain.close();
  }

  async #replay(subscriber: Subscriber): Promise<void> {
    const { client, session, stream, toReplay } = subscriber;
    subscriber.isReplaying = true;
    try {
      for (const filter of toReplay) {
        toReplay.delete(filter);
        const levels = filter.split('/');
        for await (const { path, topic } of this.#plain.containers(this.topics.scopeOf(levels) ?? '')) {
          if (stream.destroyed || !session.subscriptions.has(filter)) break;
          if (!matches(levels, topic.split('/'))) continue;
          const newest = this.#plain.values.readNewest(path, client);
          await withValue(newest, (payload) => send(subscriber, topic, payload, true));
        }
      }
    } finally {
      subscriber.isReplaying = false;
    }
  }

  #catalogOf(subscriber: Subscriber): ContainerCatalog {
    const catalog =
      this.#catalogs.get(subscriber) ??
      new ContainerCatalog(this.#plain, subscriber.client, {
        announce: (topic, payload, isReplay) => {
          const name = topic.split('/');
          if ([...subscriber.session.subscriptions.values()].some(({ levels }) => matches(levels, name)))
            send(subscriber, topic, payload, isReplay);
        },
      });
    this.#catalogs.set(subscriber, catalog);
    return catalog;
  }
}

function send({ session, stream }: Subscriber, topic: string, payload: Buffer, retain: boolean): void {
  if (stream.writable && !session.revoked)
    stream.write(generate({ cmd: 'publish', topic, payload, qos: 0, dup: false, retain }));
}
