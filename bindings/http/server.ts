import type { IncomingMessage, Server, ServerOptions, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Binding, BindingContext } from '../../src/protocol/binding.js';
import { messageOf, OperatorError } from '../../src/protocol/errors.js';
import { WriteBufferLimit } from '../write-buffer-limit.js';
import { Connections, type ListenerSettings, whenListening } from '../connections.js';
import { transferMs, watchForStall } from '../link-progress.js';
import { http } from '../node-http.js';
import { ServerTls } from '../tls.js';
import { AllowedOrigins } from '../../src/protocol/web-origin.js';
import { announcesTooMuch } from './body.js';
import { preflightReplyTo, sharedWith } from './cors.js';
import { handleRequest, whenFinished, sendReply } from './handle-request.js';
import { repairHeads } from './head-repair.js';
import { Pipelines } from './pipelines.js';
import { withTimeout } from '../../src/util/timeout.js';

export type PageName = 'health' | 'metrics' | 'console';
export type Pages = (name: PageName, request: IncomingMessage, response: ServerResponse) => void;

/** In milliseconds. */
const TIMEOUTS = {
  headers: 10_000,
  /** For a body that has stopped, or has fallen behind the slowest link. */
  request: 30_000,
  keepAlive: 30_000,
  /** With no byte in either direction, as when a client does not read its answer. */
  silence: 120_000,
  /** For the answers in flight at `close()`. */
  closing: 10_000,
};
type Timeouts = typeof TIMEOUTS;

/** Answers up to this size do not count as buffered output. The cap on connections already bounds them. */
const SMALL_ANSWER_BYTES = 16 << 10;
const REQUEST_TIMEOUT = 'HTTP/1.1 408 Request Timeout\r\nConnection: close\r\n\r\n';
const PAGES: readonly (readonly [PageName, RegExp])[] = [
  ['health', /^\/_\/health(\?|$)/],
  ['metrics', /^\/_\/metrics(\?|$)/],
  ['console', /^\/_\/console([/?]|$)/],
];

function pageOf({ url = '', method, headers }: IncomingMessage): PageName | undefined {
  if (url !== '/') return PAGES.find(([, path]) => path.test(url))?.[0];
  // Some HTTP libraries ask for HTML too, so a oneM2M header rules a browser out.
  const isOneM2M = Object.keys(headers).some((name) => name.startsWith('x-m2m-'));
  return method === 'GET' && !isOneM2M && headers.accept?.includes('text/html') ? 'console' : undefined;
}

export async function startHttp(
  settings: ListenerSettings,
  context: BindingContext,
  pages: Pages,
  timeouts: Partial<Timeouts> = {},
): Promise<Binding> {
  const binding = new HttpBinding(context, pages, new AllowedOrigins(settings.allowedOrigins), {
    ...TIMEOUTS,
    ...timeouts,
  });
  return whenListening(binding, binding.listen(settings));
}

class HttpBinding implements Binding {
  readonly urls: readonly string[];
  readonly #connections: Connections;
  readonly #handshakes = new WeakMap<Socket, string>();
  readonly #pipelines: Pipelines;
  readonly #writeLimit: WriteBufferLimit;
  #closing = false;

  constructor(
    private readonly context: BindingContext,
    private readonly pages: Pages,
    private readonly origins: AllowedOrigins,
    private readonly timeouts: Timeouts,
  ) {
    const { limits, logger } = context;
    this.#connections = new Connections(context);
    this.urls = this.#connections.urls;
    this.#pipelines = new Pipelines(limits, (error) =>
      logger.error({ error }, 'cannot answer an HTTP request'),
    );
    this.#writeLimit = new WriteBufferLimit(limits.payloadBytes);
  }

  async listen({ host, port, tlsPort }: ListenerSettings): Promise<void> {
    const options = {
      headersTimeout: this.timeouts.headers,
      requestTimeout: this.timeouts.request + transferMs(this.context.limits.payloadBytes),
      keepAliveTimeout: this.timeouts.keepAlive,
      connectionsCheckingInterval: Math.ceil(this.timeouts.headers / 4),
      noDelay: true,
      requireHostHeader: this.context.limits.strictSyntax === true,
    };
    await this.#connections.listen(this.#serve(http.createServer(options)), 'http', host, port);
    if (tlsPort === undefined) return;
    await this.#connections.listen(
      this.#serve(await this.#secureServer(options), 'secureConnection'),
      'https',
      host,
      tlsPort,
    );
  }

  close(): Promise<void> {
    this.#closing = true;
    const drain = (): Promise<void> => withTimeout(this.#pipelines.drained(), this.timeouts.closing, Error);
    return this.#connections.close(() => drain().catch(() => undefined));
  }

  async #secureServer(options: ServerOptions): Promise<Server> {
    const https = await import('node:https');
    const tls = new ServerTls('http', this.context);
    try {
      return tls
        .attachTo(https.createServer({ ...options, ...tls.options }))
        .on('secureConnection', (socket) => {
          const identity = tls.identityOf(socket);
          if (identity === undefined) return;
          this.#handshakes.set(socket, identity);
          this.#connections.bindIdentity(socket, identity);
        });
    } catch (error) {
      throw new OperatorError(`cannot use the certificate and key for http.tlsPort: ${messageOf(error)}`);
    }
  }

  #serve(server: Server, socketEvent: 'connection' | 'secureConnection' = 'connection'): Server {
    server.timeout = this.timeouts.silence;
    if (!this.context.limits.strictSyntax) server.on(socketEvent, repairHeads);
    server.on('request', (message, response) => this.#route(message, response));
    return server.on('checkContinue', (message, response) => {
      if (!announcesTooMuch(message, this.context.limits)) response.writeContinue();
      this.#route(message, response);
    });
  }

  #route(message: IncomingMessage, response: ServerResponse): void {
    if (this.#closing) return;
    if (message.headers['content-length'] ?? message.headers['transfer-encoding'])
      this.#watchBody(message, response);
    const page = pageOf(message);
    this.#pipelines.add(message.socket, () =>
      page ? this.#showPage(page, message, response) : this.#exchange(message, response),
    );
  }

  #watchBody(message: IncomingMessage, response: ServerResponse): void {
    const { socket } = message;
    const [began, before] = [performance.now(), socket.bytesRead];
    let [seen, lastSeen] = [before, began];
    const busyUntil = (): number => {
      if (socket.bytesRead > seen) [seen, lastSeen] = [socket.bytesRead, performance.now()];
      return Math.min(lastSeen, began + transferMs(seen - before));
    };
    const cancel = watchForStall(this.timeouts.request, busyUntil, () => {
      if (message.complete) return;
      if (!response.headersSent) socket.write(REQUEST_TIMEOUT);
      socket.destroy();
    });
    message.once('close', cancel);
  }

  #showPage(page: PageName, message: IncomingMessage, response: ServerResponse): Promise<void> {
    const finished = whenFinished(response);
    this.pages(page, message, response);
    return finished;
  }

  async #exchange(message: IncomingMessage, response: ServerResponse): Promise<void> {
    const { socket } = message;
    const onAuthenticated = (identity: string): void => this.#connections.bindIdentity(socket, identity);
    const allowedOrigin = this.origins.originOf(message.headers);
    const sender = { handshake: this.#handshakes.get(socket), allowedOrigin };
    const preflight = allowedOrigin === undefined ? undefined : preflightReplyTo(message);
    let reply = await (preflight ?? handleRequest(message, sender, onAuthenticated, this.context));
    if (allowedOrigin !== undefined) reply = sharedWith(allowedOrigin, reply);
    const finished = sendReply(response, reply, this.#closing && this.#pipelines.isLast(socket));
    const isLarge = reply.body.length > SMALL_ANSWER_BYTES;
    if (isLarge) this.#writeLimit.record(socket, reply.body.length);
    await finished;
    if (isLarge) this.#writeLimit.record(socket, 0);
  }
}
