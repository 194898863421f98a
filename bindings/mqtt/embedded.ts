// The listeners of the embedded broker.
import { createServer, type Socket } from 'node:net';
import type { BindingContext } from '../../src/protocol/binding.js';
import { isUnanswered, messageOf, unreachable } from '../../src/protocol/errors.js';
import { WriteBufferLimit } from '../write-buffer-limit.js';
import { Connections, type ListenerSettings } from '../connections.js';
import { ServerTls } from '../tls.js';
import { BoundedStream } from './bounded-stream.js';
import type { EmbeddedBroker } from './broker/broker.js';
import { EmbeddedSender } from './embedded-sender.js';
import { MqttEndpoint, type MqttBinding } from './endpoint.js';
import { ReadScheduler } from './read-scheduler.js';

/** Detects a client that has vanished, even one that turned MQTT's own keep-alive off. */
const TCP_KEEP_ALIVE_MS = 60_000;

export class EmbeddedBinding implements MqttBinding {
  readonly urls: readonly string[];
  readonly send: MqttBinding['send'];
  readonly #connections: Connections;
  readonly #endpoint: MqttEndpoint;
  readonly #sender: EmbeddedSender;
  readonly #scheduler = new ReadScheduler(() => this.#broker?.fanOut() ?? 1);
  readonly #writeLimit: WriteBufferLimit;
  #loading: Promise<EmbeddedBroker> | undefined;
  #broker: EmbeddedBroker | undefined;
  #closing = false;

  constructor(private readonly context: BindingContext) {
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
      respond: (topic, payload) => void this.#broker?.publish(topic, payload),
      hasListener: (topic) => (this.#broker?.listeners(topic).length ?? 0) > 0,
    });
    this.send = (receiverId, request, options) =>
      this.#endpoint.send(receiverId, request, options).catch((error: unknown) => {
        if (isUnanswered(error)) this.#sender.noteAbsent(receiverId, options);
        throw error;
      });
  }

  async listen({ host, port, tlsPort }: ListenerSettings): Promise<void> {
    const plain = createServer((socket) => this.#accept(socket, false, undefined));
    await this.#connections.listen(plain, 'mqtt', host, port);
    if (tlsPort === undefined) return;
    const { createServer: createTlsServer } = await import('node:tls');
    const tls = new ServerTls(this.context.certificates, this.context.authenticator);
    const secure = createTlsServer(tls.options, (socket) =>
      this.#accept(socket, true, tls.identityOf(socket)),
    );
    await this.#connections.listen(secure, 'mqtts', host, tlsPort);
  }

  close(): Promise<void> {
    this.#closing = true;
    return this.#connections.close(async () => {
      await this.#endpoint.close();
      await (await this.#loading)?.close();
    });
  }

  #accept(socket: Socket, encrypted: boolean, identity: string | undefined): void {
    if (this.#closing) return void socket.destroy();
    const bindIdentity = (authenticated: string): void =>
      this.#connections.bindIdentity(socket, authenticated);
    if (identity !== undefined) bindIdentity(identity);
    socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
    const connectInfo = { address: socket.remoteAddress, encrypted, identity, bindIdentity };
    const stream = new BoundedStream(
      socket,
      this.context.limits.payloadBytes,
      4,
      this.#scheduler,
      this.#writeLimit,
    );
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
    );
    await broker.start();
    return (this.#broker = broker);
  }
}
