// Plain MQTT on an external broker: one ID reads and writes for everybody there, and values are retained messages.
import type { BindingContext } from '../../../src/protocol/binding.js';
import { messageOf } from '../../../src/protocol/errors.js';
import { absoluteId } from '../../../src/protocol/identifiers.js';
import type { PlainClient, AuthorizedRead } from '../../../src/protocol/plain-values.js';
import type { BrokerConnection } from '../connection.js';
import type { MqttMessage } from '../message.js';
import { ContainerCatalog, NO_PAYLOAD } from './catalog.js';
import { withValue } from './payloads.js';
import { PlainMqtt, type PlainSettings } from './plain-mqtt.js';

export class ExternalPlainMqtt {
  readonly #plain: PlainMqtt;
  readonly #client: PlainClient;
  readonly #catalog: ContainerCatalog;
  /** The topics that must be emptied, until the broker has confirmed it. */
  readonly #toClear = new Set<string>();
  #connection: BrokerConnection | undefined;

  constructor(
    settings: PlainSettings,
    private readonly context: BindingContext,
  ) {
    const from = settings.plainOriginator ?? '';
    this.#plain = new PlainMqtt(settings, context);
    this.#client = { from, peer: { via: 'mqtt', identity: absoluteId(from, context.home) } };
    this.#catalog = new ContainerCatalog(this.#plain, this.#client, {
      announce: (topic, payload) => this.#retain(topic, payload),
      // A container that comes and goes during an outage was never published, so it must leave nothing to clear.
      isOffline: () => !this.#connection,
      onAdded: (path) => this.#publish(path, (client) => settings.values.readNewest(path, client)),
      onRemoved: (path) => this.#clear(path),
    });
  }

  start(): void {
    this.#plain.watch({
      onReading: (path, read) => void this.#plain.run(() => this.#publish(path, read)),
      onNewestRemoved: (path) => this.#catalog.has(path) && void this.#clear(path),
      onTreeChange: () => this.#catalog.refresh('changes'),
    });
  }

  isReserved(topic: string): boolean {
    return this.#plain.topics.isReserved(topic);
  }

  /** Publishes everything anew, since the broker may have lost it. */
  onConnected(connection: BrokerConnection): void {
    this.#connection = connection;
    void connection.ended.then(() => (this.#connection = undefined));
    // At QoS 0 the broker holds no command while the gateway is away, and delivers none twice.
    Promise.all(this.#plain.topics.setFilters().map((filter) => connection.subscribe(filter, 0))).catch(
      (error: unknown) =>
        this.context.logger.warn({ cause: messageOf(error) }, 'plain MQTT cannot take /set'),
    );
    for (const topic of this.#toClear) void this.#retain(topic, NO_PAYLOAD);
    this.#catalog.refresh('all');
  }

  receive(message: MqttMessage): void {
    // The flag marks an old message, which the broker sends again at each subscription.
    if (!message.retain && this.isReserved(message.topic)) void this.#plain.set(message, this.#client);
  }

  close(): Promise<void> {
    return this.#plain.close();
  }

  async #publish(path: string, read: AuthorizedRead): Promise<void> {
    const topic = this.#plain.topics.valueTopic(path);
    if (!topic || !this.#connection) return;
    // A right can come or go with no change to the tree, as with a time window.
    const updated = this.#catalog.update(path);
    await withValue(read(this.#client), (payload) => this.#retain(topic, payload));
    await updated;
  }

  async #clear(path: string): Promise<void> {
    const topic = this.#plain.topics.valueTopic(path);
    if (topic) await this.#retain(topic, NO_PAYLOAD);
  }

  async #retain(topic: string, payload: Buffer): Promise<void> {
    if (payload.length === 0) this.#toClear.add(topic);
    else this.#toClear.delete(topic);
    // If it fails, the connection has ended, and the next one makes up for it.
    const isSent = await this.#connection?.retain(topic, payload).then(
      () => true,
      () => false,
    );
    if (isSent && payload.length === 0) this.#toClear.delete(topic);
  }
}
