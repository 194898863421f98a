// This CSE on somebody else's broker: an external one, or the IN's. It dials until it is closed.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { BindingContext } from '../../src/protocol/binding.js';
import { badRequest, messageOf, unreachable } from '../../src/protocol/errors.js';
import { quote } from '../../src/util/value.js';
import { watchForStall } from '../link-progress.js';
import { BrokerConnection, brokerOf, type ConnectOptions } from './connection.js';
import { MqttEndpoint, type MqttBinding } from './endpoint.js';
import type { ExternalPlainMqtt } from './plain/external.js';
import type { MqttPublisher } from './responder.js';
import { levelOf, type Topic } from './topics.js';
import { backoffMs, RECONNECT } from '../../src/util/backoff.js';

/** A connection that ends sooner counts as a failure, so that two clients with one ID do not spin. */
const STABLE_MS = 5000;
const SUBSCRIBE_TIMEOUT_MS = 5000;
/** A broker may take only the standard's client ID, so standby ends after this many failed attempts in a row. */
const STANDBY_ATTEMPTS = 7;

/** Called when the link comes up, and whenever there is a new cause for it to be down. */
export type StateListener = (connected: boolean, cause?: string) => void;

export interface ExternalBrokerSettings extends Omit<ConnectOptions, 'clientId' | 'payloadBytes'> {
  /** Other nodes of the same broker. */
  readonly fallbackUrls?: readonly string[];
  /** The link is up once all of these are granted. */
  readonly filters: readonly string[];
  /** The same with rarer forms of the ID, which the broker is free to refuse. */
  readonly optionalFilters?: readonly string[];
  /** In the place of `filters` while it is on standby. */
  readonly standbyFilters?: readonly string[];
  /** Of the subscriptions to `filters`. By default 1. */
  readonly qos?: 0 | 1;
  /** Who sent a request on this topic; undefined to ignore it. */
  readonly identify: (topic: Topic) => MqttPublisher | undefined;
  readonly onState?: StateListener;
  readonly plain?: ExternalPlainMqtt;
}

export class ExternalBrokerBinding implements MqttBinding {
  readonly urls: readonly string[];
  readonly send: MqttBinding['send'];
  readonly #endpoint: MqttEndpoint;
  readonly #stop = new AbortController();
  readonly #running: Promise<void>;
  #connection: BrokerConnection | undefined;
  /** The broker's nodes. The first is the one in use. */
  readonly #nodes: URL[];
  #up = false;
  /** How many more attempts to connect are made on standby. */
  #standbyAttempts = 0;
  #isOnStandby = false;
  /** By node. */
  readonly #lastFailures = new Map<string, string>();

  constructor(
    private readonly settings: ExternalBrokerSettings,
    private readonly context: Pick<BindingContext, 'home' | 'handler' | 'limits' | 'logger'>,
  ) {
    const broker = brokerOf(settings.url);
    this.urls = [broker];
    this.#nodes = [settings.url, ...(settings.fallbackUrls ?? []).map((url) => new URL(url))];
    this.#endpoint = new MqttEndpoint(context, {
      publish: async (...message) => {
        // A notification there would forge a value, or come back as a `/set` with the rights of plain MQTT.
        if (settings.plain?.isReserved(message[0]))
          throw badRequest(`${quote(message[0])} is reserved for plain MQTT`);
        if (!this.#up || this.#stop.signal.aborted) throw unreachable(`there is no connection to ${broker}`);
        await this.#connection?.publish(...message);
      },
      respond: (topic, payload) =>
        void this.#connection
          ?.publish(topic, payload)
          .catch((error: unknown) =>
            context.logger.debug({ cause: messageOf(error) }, 'an MQTT answer was lost'),
          ),
    });
    this.send = (receiverId, request, options) => this.#endpoint.send(receiverId, request, options);
    this.#running = this.#run();
  }

  /**
   * For a CSE whose ID another one has too. On standby it has a client ID of its own, so that the broker evicts neither.
   * With `next`, the present connection stays for as long as it lasts.
   */
  setStandby(mode: 'off' | 'next' | 'now'): void {
    this.#standbyAttempts = mode === 'off' ? 0 : STANDBY_ATTEMPTS;
    if (mode === (this.#isOnStandby ? 'off' : 'now')) this.#connection?.close();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    const plainClosed = this.settings.plain?.close();
    await this.#endpoint.close();
    this.#connection?.close();
    await Promise.all([plainClosed, this.#running]);
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    for (let failures = 0; !signal.aborted; failures++) {
      let since = performance.now();
      if (await this.#serve()) [failures, since] = [0, performance.now()];
      this.#nodes.push(...this.#nodes.splice(0, 1));
      // The pause grows only once every node has failed.
      const wait = Math.max(
        0,
        since + backoffMs(Math.floor(failures / this.#nodes.length) + 1, RECONNECT) - performance.now(),
      );
      await sleep(wait, undefined, { signal }).catch(() => undefined);
    }
  }

  /** Runs one connection to its end. True if it lasted. */
  async #serve(): Promise<boolean> {
    const { settings, context } = this;
    this.#isOnStandby = this.#standbyAttempts-- > 0;
    const suffix = this.#isOnStandby ? `:${randomBytes(4).toString('hex')}` : '';
    // TS-0010 clause 6.3.3.
    const clientId = `C::${levelOf(context.home.id)}${suffix}`;
    const [url = settings.url] = this.#nodes;
    const broker = brokerOf(url);
    const connectOptions = { ...settings, url, clientId, payloadBytes: context.limits.payloadBytes };
    const connection = new BrokerConnection(connectOptions, (message) => {
      settings.plain?.receive(message);
      this.#endpoint.receive(message, settings.identify);
    });
    this.#connection = connection;
    try {
      await this.#subscribe(connection);
    } catch (error) {
      connection.close();
      this.#report(broker, messageOf(error));
      return false;
    }
    const since = performance.now();
    this.#lastFailures.clear();
    context.logger.info({ broker }, 'connected to the MQTT broker');
    this.#up = true;
    settings.plain?.onConnected(connection);
    if (!this.#stop.signal.aborted) settings.onState?.(true);
    const cause = await connection.ended;
    this.#up = false;
    this.#endpoint.abandon(`the connection to ${broker} ended: ${cause}`);
    this.#report(broker, cause);
    return performance.now() - since > STABLE_MS;
  }

  async #subscribe(connection: BrokerConnection): Promise<void> {
    const { standbyFilters = [], optionalFilters = [] } = this.settings;
    const filters = this.#isOnStandby ? standbyFilters : this.settings.filters;
    await connection.ready();
    // What the broker has held for this session may come before its answer.
    const cancel = watchForStall(
      SUBSCRIBE_TIMEOUT_MS,
      () => connection.lastRead,
      () => connection.close(),
    );
    try {
      await Promise.all([
        ...filters.map((filter) => connection.subscribe(filter, this.settings.qos)),
        Promise.allSettled(optionalFilters.map((filter) => connection.subscribe(filter))),
      ]);
    } finally {
      cancel();
    }
  }

  // Reports a failure once for each cause, not once for each attempt.
  #report(broker: string, cause: string): void {
    if (cause === this.#lastFailures.get(broker) || this.#stop.signal.aborted) return;
    this.#lastFailures.set(broker, cause);
    this.context.logger.warn({ broker, cause }, 'no connection to the MQTT broker; retrying');
    this.settings.onState?.(false, cause);
  }
}
