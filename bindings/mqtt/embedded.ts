// The listeners of the embedded broker.
import { createServer, type Socket } from 'node:net';
import type { BindingContext } from '../../src/protocol/binding.js';
import { messageOf, unreachable } from '../../src/protocol/errors.js';
import { urlOf } from '../../src/protocol/network.js';
import { quote } from '../../src/protocol/value.js';
import { WriteBufferLimit } from '../write-buffer-limit.js';
import { Connections } from '../connections.js';
import { ServerTls } from '../tls.js';
import { BoundedStream } from './bounded-stream.js';
import type { EmbeddedBroker } from './broker/broker.js';
import { MqttEndpoint, type MqttBinding } from './endpoint.js';
import { ReadScheduler } from './read-scheduler.js';

/** A client may turn MQTT's keep-alive off, and would then hold its connection for ever once it vanished. */
const TCP_KEEP_ALIVE_MS = 60_000;

export interface ListenerSettings {
  readonly host: string;
  readonly port: number;
  readonly tlsPort?: number;
}

export class EmbeddedBinding implements MqttBinding {
  readonly urls: string[] = [];
  readonly send: MqttBinding['send'];
  readonly #connections: Connections;
  readonly #endpoint: MqttEndpoint;
  readonly #pacer = new ReadScheduler(() => this.#broker?.fanOut() ?? 1);
  readonly #backlogs: WriteBufferLimit;
  #loading: Promise<EmbeddedBroker> | undefined;
  #broker: EmbeddedBroker | undefined;
  #closing = false;

  constructor(private readonly context: BindingContext) {
    this.#connections = new Connections(context);
    this.#backlogs = new WriteBufferLimit(context.limits.payloadBytes);
    this.#endpoint = new MqttEndpoint(context, {
      publish: async (topic, payload) => {
        if (this.#closing) throw unreachable('the gateway is stopping');
        if (!this.#broker?.hasListener(topic)) throw unreachable(`nobody is subscribed to ${quote(topic)}`);
        await this.#broker.publish(topic, payload);
      },
      respond: (topic, payload) => void this.#broker?.publish(topic, payload),
      hasListener: (topic) => this.#broker?.hasListener(topic) ?? false,
    });
    this.send = (receiverId, request, options) => this.#endpoint.send(receiverId, request, options);
  }

  async listen({ host, port, tlsPort }: ListenerSettings): Promise<void> {
    const plain = createServer((socket) => this.#accept(socket, false, undefined));
    this.urls.push(urlOf('mqtt', host, await this.#connections.listen(plain, 'mqtt.port', host, port)));
    if (tlsPort === undefined) return;
    const { createServer: createTlsServer } = await import('node:tls');
    const tls = new ServerTls(this.context.certificates, this.context.authenticator);
    const secure = createTlsServer(tls.options, (socket) =>
      this.#accept(socket, true, tls.identityOf(socket)),
    );
    this.urls.push(
      urlOf('mqtts', host, await this.#connections.listen(secure, 'mqtt.tlsPort', host, tlsPort)),
    );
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
    const prove = (proved: string): void => this.#connections.prove(socket, proved);
    if (identity !== undefined) prove(identity);
    socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS);
    const arrival = { address: socket.remoteAddress, encrypted, identity, prove };
    const stream = new BoundedStream(
      socket,
      this.context.limits.payloadBytes,
      4,
      this.#pacer,
      this.#backlogs,
    );
    // It may fail before the broker is there to notice.
    stream.on('error', () => socket.destroy());
    (this.#loading ??= this.#load()).then(
      (broker) => stream.destroyed || broker.accept(stream, arrival),
      (error: unknown) => {
        this.context.logger.error({ cause: messageOf(error) }, 'cannot load the MQTT broker');
        stream.destroy();
      },
    );
  }

  // At the first connection, so that a gateway without MQTT clients does not pay for the broker's memory.
  async #load(): Promise<EmbeddedBroker> {
    const { EmbeddedBroker } = await import('./broker/broker.js');
    const broker = new EmbeddedBroker(this.context, (message, peer) =>
      this.#endpoint.receive(message, () => peer),
    );
    await broker.start();
    return (this.#broker = broker);
  }
}
