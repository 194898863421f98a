import {
  createServer,
  type IncomingMessage,
  type Server,
  type ServerOptions,
  type ServerResponse,
} from 'node:http';
import type { Socket } from 'node:net';
import type { Binding, BindingContext } from '../../src/protocol/binding.js';
import { messageOf, OperatorError } from '../../src/protocol/errors.js';
import { urlOf } from '../../src/protocol/network.js';
import { Connections } from '../connections.js';
import { ServerTls } from '../tls.js';
import { announcesTooMuch } from './body.js';
import { answer, send } from './exchange.js';

export interface HttpSettings {
  readonly host: string;
  readonly port: number;
  readonly tlsPort?: number;
}

export type PageName = 'health' | 'metrics' | 'console';
export type Pages = (name: PageName, request: IncomingMessage, response: ServerResponse) => void;

/** In milliseconds. */
const TIMEOUTS = {
  headers: 10_000,
  /** For the headers and the body together. */
  request: 30_000,
  keepAlive: 30_000,
  /** With no byte in either direction, as when a client does not read its answer. */
  silence: 120_000,
  /** For the answers in flight at `close()`. */
  closing: 10_000,
};
type Timeouts = typeof TIMEOUTS;

const MAX_PIPELINED = 128;
const PAGES: readonly (readonly [PageName, RegExp])[] = [
  ['health', /^\/_\/health(\?|$)/],
  ['metrics', /^\/_\/metrics(\?|$)/],
  ['console', /^\/_\/console([/?]|$)/],
];

export async function startHttp(
  settings: HttpSettings,
  context: BindingContext,
  pages: Pages,
  timeouts: Partial<Timeouts> = {},
): Promise<Binding> {
  const binding = new HttpBinding(context, pages, { ...TIMEOUTS, ...timeouts });
  try {
    await binding.listen(settings);
  } catch (error) {
    await binding.close();
    throw error;
  }
  return binding;
}

class HttpBinding implements Binding {
  readonly urls: string[] = [];
  readonly #connections: Connections;
  readonly #handshakes = new WeakMap<Socket, string>();
  /** The requests in flight on each busy connection. Pipelined ones run in turn (RFC 9112 clause 9.3.2). */
  readonly #queues = new Map<Socket, { length: number; done: Promise<void> }>();
  #closing = false;

  constructor(
    private readonly context: BindingContext,
    private readonly pages: Pages,
    private readonly timeouts: Timeouts,
  ) {
    this.#connections = new Connections(context);
  }

  async listen({ host, port, tlsPort }: HttpSettings): Promise<void> {
    const options = {
      headersTimeout: this.timeouts.headers,
      requestTimeout: this.timeouts.request,
      keepAliveTimeout: this.timeouts.keepAlive,
      connectionsCheckingInterval: Math.ceil(this.timeouts.headers / 4),
      noDelay: true,
    };
    const plain = this.#serve(createServer(options));
    this.urls.push(urlOf('http', host, await this.#connections.listen(plain, 'http.port', host, port)));
    if (tlsPort === undefined) return;
    const secure = this.#serve(await this.#secureServer(options));
    this.urls.push(
      urlOf('https', host, await this.#connections.listen(secure, 'http.tlsPort', host, tlsPort)),
    );
  }

  close(): Promise<void> {
    this.#closing = true;
    return this.#connections.close(async () => {
      let timer: NodeJS.Timeout | undefined;
      const late = new Promise((resolve) => (timer = setTimeout(resolve, this.timeouts.closing)));
      await Promise.race([late, Promise.all([...this.#queues.values()].map((queue) => queue.done))]);
      clearTimeout(timer);
    });
  }

  async #secureServer(options: ServerOptions): Promise<Server> {
    const https = await import('node:https');
    const tls = new ServerTls(this.context.certificates, this.context.authenticator);
    try {
      return https.createServer({ ...options, ...tls.options }).on('secureConnection', (socket) => {
        const identity = tls.identityOf(socket);
        if (identity === undefined) return;
        this.#handshakes.set(socket, identity);
        this.#connections.prove(socket, identity);
      });
    } catch (error) {
      throw new OperatorError(`cannot use the certificate and key for http.tlsPort: ${messageOf(error)}`);
    }
  }

  #serve(server: Server): Server {
    server.timeout = this.timeouts.silence;
    server.on('request', (message, response) => this.#route(message, response));
    return server.on('checkContinue', (message, response) => {
      if (!announcesTooMuch(message, this.context.limits)) response.writeContinue();
      this.#route(message, response);
    });
  }

  #route(message: IncomingMessage, response: ServerResponse): void {
    if (this.#closing) return;
    const [page] = PAGES.find(([, path]) => path.test(message.url ?? '')) ?? [];
    try {
      if (page) this.pages(page, message, response);
      else this.#enqueue(message, response);
    } catch (error) {
      this.#abandon(message.socket, error);
    }
  }

  #enqueue(message: IncomingMessage, response: ServerResponse): void {
    const { socket } = message;
    const queue = this.#queues.get(socket) ?? { length: 0, done: Promise.resolve() };
    if (queue.length >= MAX_PIPELINED) return void socket.destroy();
    this.#queues.set(socket, queue);
    queue.length++;
    queue.done = queue.done.then(async () => {
      try {
        if (!socket.writable) return;
        const proved = (identity: string): void => this.#connections.prove(socket, identity);
        const reply = await answer(
          message,
          { handshake: this.#handshakes.get(socket), proved },
          this.context,
        );
        await send(response, reply, this.#closing && queue.length === 1);
      } catch (error) {
        this.#abandon(socket, error);
      } finally {
        if (--queue.length === 0) this.#queues.delete(socket);
      }
    });
  }

  #abandon(socket: Socket, error: unknown): void {
    this.context.logger.error({ error }, 'cannot answer an HTTP request');
    socket.destroy();
  }
}
