// The listeners of the embedded broker.
import { createServer, type Server, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { type BindingContext, JOIN_PROTOCOL } from '../../src/protocol/binding.js';
import { isUnanswered, messageOf, unreachable } from '../../src/protocol/errors.js';
import { WriteBufferLimit } from '../write-buffer-limit.js';
import { Connections, type ListenerSettings } from '../connections.js';
import { ServerTls } from '../tls.js';
import { BoundedStream } from './bounded-stream.js';
import type { EmbeddedBroker } from './broker/broker.js';
import { EmbeddedSender } from './embedded-sender.js';
import { MqttEndpoint, type MqttBinding } from './endpoint.js';
import { HandshakeQueue } from './handshake-queue.js';
import type { PlainSettings } from './plain/plain-mqtt.js';
import { ReadScheduler } from './read-scheduler.js';
import { levelsOf, topicName } from './topics.js';
import type { WebSocketSender } from './websocket.js';

/** Detects a client that has vanished, even one that turned MQTT's own keep-alive off. */
const TCP_KEEP_ALIVE_MS = 60_000;

export interface BrokerListeners extends ListenerSettings {
  readonly wsPort?: number;
  readonly wssPort?: number;
}

export class EmbeddedBinding implements MqttBinding {
  readonly urls: readonly string[];
  readonly send: MqttBinding['send'];
  readonly #connections: Connections;
  readonly #endpoint: MqttEndpoint;
  readonly #sender: EmbeddedSender;
  readonly #scheduler = new ReadScheduler(() => this.#broker?.fanOut() ?? 1);
  readonly #writeLimit: WriteBufferLimit;
  /** Each TLS connection, with the identity that its handshake proved. */
  readonly #handshakes = new WeakMap<Socket, string | undefined>();
  #loading: Promise<EmbeddedBroker> | undefined;
  #broker: EmbeddedBroker | undefined;
  #closing = false;

  constructor(
    private readonly context: BindingContext,
    private readonly plain?: PlainSettings,
  ) {
    this.#connections = new Connections(context);
    this.urls = this.#connections.urls;
    this.#writeLimit = new WriteBufferLimit(context.limits.payloadBytes);
    this.#sender = new EmbeddedSender(
      context,
      () => this.#broker,
      (...route) => this.#endpoint.hasListener(...route),
    );
    this.#endpoint = new MqttEndpoint(context, {
      publish: (...message) =>
        this.#closing
          ? Promise.reject(unreachable('the gateway is stopping'))
          : this.#sender.publish(...message),
      respond: (topic, payload) => this.#broker?.publisher.respond(topic, payload),
      hasListener: (topic) => (this.#broker?.listeners(topic).length ?? 0) > 0,
    });
    this.send = (receiverId, request, options) =>
      this.#endpoint.send(receiverId, request, options).catch((error: unknown) => {
        if (isUnanswered(error)) this.#sender.noteAbsent(receiverId, options);
        throw error;
      });
  }

  async listen({ host, port, tlsPort, wsPort, wssPort, allowedOrigins }: BrokerListeners): Promise<void> {
    const { context } = this;
    // What was saved must follow every change of a credential, so the broker cannot wait for a connection then.
    if (context.brokerStorage?.isEmpty() === false) await (this.#loading = this.#load());
    const plain = createServer((socket) => this.#accept(socket, socket));
    await this.#connections.listen(plain, 'mqtt', host, port);
    if (tlsPort !== undefined) {
      const tls = new ServerTls('mqtt', context);
      const options = context.fleet ? { ...tls.options, ALPNCallback: chooseProtocol } : tls.options;
      const secure = (await import('node:tls')).createServer(options, (socket) => {
        if (socket.alpnProtocol === JOIN_PROTOCOL) return this.#serveJoin(socket);
        this.#onHandshake(socket, tls);
        this.#accept(socket, socket);
      });
      tls.attachTo(secure);
      await this.#connections.listen(context.fleet ? this.#queueFor(secure) : secure, 'mqtts', host, tlsPort);
    }
    if (wsPort !== undefined) await this.#listenForWebSockets(host, wsPort, allowedOrigins);
    if (wssPort !== undefined)
      await this.#listenForWebSockets(host, wssPort, allowedOrigins, new ServerTls('mqtt', context));
  }

  silenceOf(receiverId: string): number {
    const { home } = this.context;
    const [originator] = levelsOf(home.id, home);
    for (const receiver of levelsOf(receiverId, home))
      for (const format of ['json', 'cbor']) {
        const heard = this.#broker?.lastHeardOn(topicName({ kind: 'req', originator, receiver, format }));
        if (heard !== undefined) return performance.now() - heard;
      }
    return Infinity;
  }

  close(): Promise<void> {
    this.#closing = true;
    return this.#connections.close(async () => {
      await this.#endpoint.close();
      await (await this.#loading)?.close();
    });
  }

  async #listenForWebSockets(
    host: string,
    port: number,
    allowedOrigins?: readonly string[],
    tls?: ServerTls,
  ): Promise<void> {
    const server = (await import('./websocket.js')).createWebSocketServer({
      ...this.context,
      allowedOrigins,
      tls: tls?.options,
      accept: (packets, socket, sender) => this.#accept(packets, socket, sender),
    });
    tls?.attachTo(server).on('secureConnection', (socket: TLSSocket) => this.#onHandshake(socket, tls));
    await this.#connections.listen(server, tls ? 'wss' : 'ws', host, port);
  }

  /** A listener that passes its connections on to `secure` in turn. */
  #queueFor(secure: Server): Server {
    const queue = new HandshakeQueue((socket) => secure.emit('connection', socket));
    const listener = createServer({ pauseOnConnect: true }, (socket) => {
      this.#scheduler.skipTurn();
      queue.add(socket);
    });
    // Node reports a handshake that timed out, but leaves its socket open.
    secure.on('tlsClientError', (_error: Error, socket: Socket) => socket.destroy());
    return listener;
  }

  #serveJoin(socket: TLSSocket): void {
    const { fleet } = this.context;
    socket.on('error', () => socket.destroy());
    if (!fleet || this.#closing) return void socket.destroy();
    import('./join.js').then(({ serveJoin }) => serveJoin(socket, fleet)).catch(() => socket.destroy());
  }

  #onHandshake(socket: TLSSocket, tls: ServerTls): void {
    const identity = tls.identityOf(socket);
    this.#handshakes.set(socket, identity);
    if (identity !== undefined) this.#connections.bindIdentity(socket, identity);
  }

  /** `packets` is the socket itself, or the WebSocket on it. */
  #accept(
    packets: Duplex,
    socket: Socket,
    sender: WebSocketSender = { address: socket.remoteAddress },
  ): void {
    if (this.#closing) return void socket.destroy();
    socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
    const connectInfo = {
      ...sender,
      encrypted: this.#handshakes.has(socket),
      identity: this.#handshakes.get(socket),
      bindIdentity: (identity: string) => this.#connections.bindIdentity(socket, identity),
    };
    const { payloadBytes } = this.context.limits;
    const stream = new BoundedStream(packets, payloadBytes, 4, this.#scheduler, this.#writeLimit);
    // It may fail before the broker is there to notice.
    stream.on('error', () => socket.destroy());
    (this.#loading ??= this.#load()).then(
      (broker) => stream.destroyed || broker.accept(stream, connectInfo),
      (error: unknown) => {
        this.context.logger.error({ cause: messageOf(error) }, 'cannot load the MQTT broker');
        stream.destroy();
      },
    );
  }

  // Loads the broker at the first connection, so that a gateway without MQTT clients saves its memory.
  async #load(): Promise<EmbeddedBroker> {
    const { EmbeddedBroker } = await import('./broker/broker.js');
    const broker = new EmbeddedBroker(
      this.context,
      (message, peer) => this.#endpoint.receive(message, () => peer),
      () => this.#sender.onSubscribed(),
      this.plain && new (await import('./plain/embedded.js')).EmbeddedPlainMqtt(this.plain, this.context),
    );
    await broker.start();
    return (this.#broker = broker);
  }
}

/** A client that names only other protocols gets its first. To choose none would end its handshake. */
function chooseProtocol({ protocols }: { protocols: string[] }): string | undefined {
  return protocols.includes(JOIN_PROTOCOL) ? JOIN_PROTOCOL : protocols[0];
}
