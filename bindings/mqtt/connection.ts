// One connection to somebody's broker. It is never reopened, so nothing left in it is sent later.
import { connect, isIP, type Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { MqttClient } from 'mqtt';
import type { ClientSecurity, SendOptions } from '../../src/protocol/binding.js';
import { messageOf, unreachable } from '../../src/protocol/errors.js';
import { schemeOf } from '../../src/protocol/schemes.js';
import { BoundedCache } from '../../src/util/bounded-cache.js';
import { quote } from '../../src/util/value.js';
import { destinationOf } from '../destination.js';
import { transferMs } from '../link-progress.js';
import { clientTlsOptions } from '../tls.js';
import { BoundedStream } from './bounded-stream.js';
import { keepAlive } from './keep-alive.js';
import { type MqttMessage, messageFrom } from './message.js';
import type { Exchange } from './requester.js';

const CONNECT_TIMEOUT_MS = 10_000;
const PING_INTERVAL_SECONDS = 10;
/** The most that CONNECT can say. */
const MAX_KEEP_ALIVE_SECONDS = 0xffff;
/** Given to the library, so that its own keep-alive never runs. */
const NO_TIMER = { set: () => 0, clear: () => {} };
const SESSION_EXPIRY_SECONDS = 3600;
const MAX_UNACKNOWLEDGED = 8192;

/** By the certificates and the key in them. Making one for each attempt would cost more than the handshake. */
const secureContexts = new BoundedCache<string, SecureContext>(32);

export interface ConnectOptions {
  readonly url: URL;
  readonly clientId: string;
  readonly payloadBytes: number;
  readonly protocolVersion?: 4 | 5;
  /** Whether the broker should hold messages while we are away. */
  readonly persistent?: boolean;
  /** How long the connection may be quiet before a ping. */
  readonly keepAliveSeconds?: number;
  readonly security?: ClientSecurity;
  readonly mayConnect?: SendOptions['mayConnect'];
}

/** `mqtt://host:port`, without any login that the URL holds. */
export function brokerOf(url: URL): string {
  return `${url.protocol}//${url.host}`;
}

export class BrokerConnection {
  /** Resolves, with the cause, when the connection has ended or has failed to open. */
  readonly ended: Promise<string>;
  /** The broker's address, once connected. */
  remote: { address: string; port: number } | undefined;
  readonly #opened: Promise<MqttClient>;
  readonly #pending = new Set<(error: Error) => void>();
  /** The TCP socket, then the TLS socket on top of it, if there is one. */
  #layers: Socket[] = [];
  #stream: BoundedStream | undefined;
  #client: MqttClient | undefined;
  #cause: string | undefined;
  #reportEnd: (cause: string) => void = () => undefined;

  constructor(
    private readonly settings: ConnectOptions,
    private readonly receive: (message: MqttMessage) => void,
  ) {
    this.ended = new Promise((resolve) => (this.#reportEnd = resolve));
    this.#opened = this.#untilEnded(() => this.#open());
    this.#opened.catch((error: unknown) => this.#end(messageOf(error)));
  }

  /** Like the other methods, rejects with 5103. */
  async ready(): Promise<void> {
    await this.#opened;
  }

  async subscribe(filter: string, qos: 0 | 1 = 1): Promise<void> {
    const client = await this.#opened;
    // Only MQTT 5 can keep the retain flag on a live request, by which we know to ignore it. Requests come at QoS 1.
    const options = this.settings.protocolVersion === 5 && qos === 1 ? { qos, rap: true } : { qos };
    await this.#untilEnded(() => client.subscribeAsync(filter, options), `subscribing to ${quote(filter)}: `);
  }

  async publish(topic: string, payload: Buffer, exchange?: Exchange): Promise<void> {
    if (this.#pending.size >= MAX_UNACKNOWLEDGED) this.#end('the broker acknowledges nothing');
    const client = this.#client?.connected ? this.#client : await this.#opened;
    const progress = this.#stream?.progress;
    const transfer = progress?.send(payload.length);
    if (exchange && progress && transfer) exchange.busyUntil = () => progress.busyUntil(transfer);
    await this.#untilEnded(() => client.publishAsync(topic, payload, { qos: 1 }));
    if (transfer) progress?.end(transfer, true);
  }

  /** Publishes a retained message. An empty one removes the last. */
  async retain(topic: string, payload: Buffer): Promise<void> {
    if (this.#pending.size >= MAX_UNACKNOWLEDGED) this.#end('the broker acknowledges nothing');
    const client = await this.#opened;
    await this.#untilEnded(() => client.publishAsync(topic, payload, { qos: 1, retain: true }));
  }

  /** When the broker was last heard, by `performance.now()`. */
  get lastRead(): number {
    return this.#stream?.lastRead ?? 0;
  }

  /** Closes the connection. If it is up, sends what has been published and then DISCONNECT. */
  close(): void {
    if (this.#client?.connected && this.#cause === undefined) {
      this.#client.stream.write(Buffer.from([0xe0, 0]));
      // The stream then sends what it holds, and closes the socket itself.
      this.#layers = [];
    }
    this.#end('the connection was closed');
  }

  async #open(): Promise<MqttClient> {
    const { url, clientId, payloadBytes, protocolVersion = 4, persistent = false, security } = this.settings;
    const [{ MqttClient }, socket] = await this.#connect();
    const stream = (this.#stream = new BoundedStream(socket, payloadBytes, protocolVersion));
    const pingSeconds = this.settings.keepAliveSeconds ?? PING_INTERVAL_SECONDS;
    stream.on('error', (error) => this.#end(messageOf(error)));
    const client = (this.#client = new MqttClient(() => stream, {
      clientId,
      protocolVersion,
      clean: !persistent,
      properties: persistent ? { sessionExpiryInterval: SESSION_EXPIRY_SECONDS } : undefined,
      ...loginOf(url, security),
      // Some brokers count only whole packets, so this leaves time for the largest.
      keepalive: Math.min(pingSeconds + transferMs(payloadBytes) / 1000, MAX_KEEP_ALIVE_SECONDS),
      timerVariant: NO_TIMER,
      connectTimeout: CONNECT_TIMEOUT_MS,
      reconnectPeriod: 0,
      resubscribe: false,
      writeCache: false,
    }));
    client.on('message', (_topic, _payload, packet) => this.receive(messageFrom(packet)));
    client.on('error', (error) => this.#end(messageOf(error)));
    client.on('close', () => this.#end('the broker closed the connection'));
    await new Promise((resolve) => client.once('connect', resolve));
    // An MQTT 5 broker may have asked for a shorter interval.
    const stop = keepAlive(stream, Math.min(pingSeconds, client.keepalive) * 1000, {
      ping: () => client.sendPing(),
      onDead: () => this.#end('the broker does not answer'),
    });
    void this.ended.then(stop);
    this.remote = { address: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 };
    return client;
  }

  async #connect(): Promise<[typeof import('mqtt'), Socket]> {
    const { url, security, mayConnect } = this.settings;
    if (schemeOf(url)?.binding !== 'mqtt') throw new Error('the URL must start with mqtt:// or mqtts://');
    const destination = destinationOf(url, mayConnect);
    const library = await import('mqtt');
    const tls = url.protocol === 'mqtts:' ? await import('node:tls') : undefined;
    if (this.#cause !== undefined) throw new Error(this.#cause);
    const servername = isIP(destination.host) ? undefined : destination.host;
    const options = clientTlsOptions(security);
    const contextKey = JSON.stringify([options.ca, options.cert, options.key]);
    const secureContext = tls && (secureContexts.get(contextKey) ?? tls.createSecureContext(options));
    if (secureContext) secureContexts.set(contextKey, secureContext);
    // Only a TCP socket can be reset, so TLS is put on top of one that we keep.
    const tcp = connect(destination);
    const socket =
      tls?.connect({ socket: tcp, host: destination.host, servername, secureContext, ...options }) ?? tcp;
    this.#layers = [...new Set([tcp, socket])];
    for (const layer of this.#layers) layer.on('error', (error) => this.#end(messageOf(error)));
    return [library, socket];
  }

  // Runs `work`, and rejects if the connection ends first. The library would leave the promise unsettled.
  #untilEnded<Result>(work: () => Promise<Result>, doing = ''): Promise<Result> {
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        this.#pending.delete(fail);
        reject(unreachable(`${brokerOf(this.settings.url)}: ${doing}${messageOf(error)}`));
      };
      if (this.#cause !== undefined) return fail(this.#cause);
      this.#pending.add(fail);
      work().then((result) => {
        this.#pending.delete(fail);
        resolve(result);
      }, fail);
    });
  }

  #end(cause: string): void {
    if (this.#cause !== undefined) return;
    this.#cause = cause;
    for (const fail of this.#pending) fail(new Error(cause));
    // Reset the connection. After a plain close, the kernel would keep sending requests that we gave up.
    // Node never frees a socket that is reset while either layer shuts down, and then cannot exit.
    const [tcp] = this.#layers;
    if (this.#layers.every(({ readyState }) => readyState === 'open')) tcp?.resetAndDestroy();
    else tcp?.destroy();
    // After this turn, in which the library hands its last writes to the stream.
    setImmediate(() => this.#client?.end(true));
    this.#reportEnd(cause);
  }
}

function loginOf(url: URL, security: ClientSecurity = {}): { username?: string; password?: string } {
  const username = security.identity ?? (decodeURIComponent(url.username) || undefined);
  const password = security.secret ?? (decodeURIComponent(url.password) || undefined);
  return username === undefined ? {} : { username, password };
}
