// The client's connections: one for each broker and login, closed when idle.
import { randomBytes } from 'node:crypto';
import type { PayloadLimits, SendOptions } from '../../src/protocol/binding.js';
import { unreachable } from '../../src/protocol/errors.js';
import type { CseIdentity } from '../../src/protocol/identifiers.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../src/protocol/primitive.js';
import { forbiddenDestination } from '../destination.js';
import { BrokerConnection, brokerOf } from './connection.js';
import { Requester, type TopicRoute } from './requester.js';
import { answersTo, parseTopic } from './topics.js';
import { withTimeout } from '../../src/util/timeout.js';

export const MAX_CONNECTIONS = 32;
/** While all are in use, this many more are opened for receivers that have none. */
const RESERVE = 8;
const IDLE_MS = 30_000;

interface Pooled {
  readonly connection: BrokerConnection;
  readonly requester: Requester;
  /** Resolves once the response topic is subscribed. */
  readonly listening: Promise<void>;
  /** Whom it was opened for. */
  readonly receiver: string | undefined;
  users: number;
  idleTimer?: NodeJS.Timeout;
}

export class ConnectionPool {
  /** In order of use, least recent first. */
  readonly #pooled = new Map<string, Pooled>();
  #closed = false;

  constructor(
    private readonly home: CseIdentity,
    private readonly limits: PayloadLimits,
  ) {}

  async send(
    url: URL,
    route: TopicRoute,
    request: RequestPrimitive,
    options: SendOptions,
  ): Promise<ResponsePrimitive> {
    const deadline = performance.now() + options.timeoutMs;
    const pooled = this.#take(url, typeof route === 'string' ? undefined : answersTo(route), options);
    pooled.users++;
    clearTimeout(pooled.idleTimer);
    try {
      const late = (): Error => unreachable(`${brokerOf(url)}: no connection within ${options.timeoutMs} ms`);
      await withTimeout(pooled.listening, options.timeoutMs, late);
      // The connection may have been opened under another sender's rules.
      const { remote } = pooled.connection;
      if (remote && options.mayConnect?.(remote.address, remote.port) === false)
        throw forbiddenDestination(remote.address, remote.port);
      const timeoutMs = Math.max(1, Math.round(deadline - performance.now()));
      return await pooled.requester.send(route, request, { ...options, timeoutMs });
    } finally {
      if (--pooled.users === 0)
        pooled.idleTimer = setTimeout(() => pooled.connection.close(), IDLE_MS).unref();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    const connections = [...this.#pooled.values()].map(({ connection }) => connection);
    for (const connection of connections) connection.close();
    await Promise.all(connections.map(({ ended }) => ended));
  }

  #take(url: URL, filter: string | undefined, options: SendOptions): Pooled {
    if (this.#closed) throw unreachable('the MQTT client is closed');
    const key = JSON.stringify([brokerOf(url), url.username, url.password, options.security, filter]);
    const pooled = this.#pooled.get(key) ?? this.#open(key, url, filter, options);
    this.#pooled.delete(key);
    this.#pooled.set(key, pooled);
    return pooled;
  }

  #open(
    key: string,
    url: URL,
    filter: string | undefined,
    { security, mayConnect, receiver }: SendOptions,
  ): Pooled {
    if (this.#pooled.size >= MAX_CONNECTIONS) this.#makeRoomFor(receiver);
    // Random, so as not to evict the originator's own client; 23 characters is all that a broker must take.
    const clientId = `postern${randomBytes(8).toString('hex')}`;
    const connectOptions = { url, clientId, payloadBytes: this.limits.payloadBytes, security, mayConnect };
    const connection = new BrokerConnection(connectOptions, (message) => {
      const topic = parseTopic(message.topic);
      if (topic) requester.receive(topic, message);
    });
    const requester = new Requester(this.home, this.limits, (...message) => connection.publish(...message));
    const listening = filter === undefined ? connection.ready() : connection.subscribe(filter);
    const pooled: Pooled = { connection, requester, listening, receiver, users: 0 };
    listening.catch(() => connection.close());
    void connection.ended.then((cause) => {
      if (this.#pooled.get(key) === pooled) this.#pooled.delete(key);
      clearTimeout(pooled.idleTimer);
      requester.abandon(`${brokerOf(url)}: ${cause}`);
    });
    return pooled;
  }

  #makeRoomFor(receiver: string | undefined): void {
    for (const [key, { users, connection }] of this.#pooled) {
      if (users > 0) continue;
      this.#pooled.delete(key);
      return connection.close();
    }
    const hasOne = [...this.#pooled.values()].some((pooled) => pooled.receiver === receiver);
    if (hasOne || this.#pooled.size >= MAX_CONNECTIONS + RESERVE)
      throw unreachable('too many MQTT brokers are in use');
  }
}
