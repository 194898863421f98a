import type { Agent, ClientRequest, IncomingMessage } from 'node:http';
import type { Client, PayloadLimits, SendOptions } from '../../src/protocol/binding.js';
import { badRequest, codeOf, messageOf, RequestError, unreachable } from '../../src/protocol/errors.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { destinationOf, forbiddenDestination } from '../destination.js';
import { LinkProgress, type SentMessage, watchForStall } from '../link-progress.js';
import { http } from '../node-http.js';
import { clientTlsOptions } from '../tls.js';
import { isNotification, LooseAcknowledgement } from './loose-acknowledgement.js';
import { type OutgoingRequest, outgoingOf, responseOf } from './outbound.js';

// An idle connection is dropped before the 5 s after which many servers drop it, perhaps under a request.
const POOL = { keepAlive: true, timeout: 4000, maxFreeSockets: 16, noDelay: true };

export function createHttpClient(limits: PayloadLimits): Client {
  return new HttpClient(limits);
}

class HttpClient implements Client {
  readonly #plain = new http.Agent(POOL);
  /** By host and port, while requests are in flight. They share the link, though not a connection. */
  readonly #links = new Map<string, { progress: LinkProgress; users: number }>();
  #secure: Promise<Agent> | undefined;
  #closed = false;

  constructor(private readonly limits: PayloadLimits) {}

  async send(url: URL, request: RequestPrimitive, options: SendOptions): Promise<ResponsePrimitive> {
    const outgoing = outgoingOf(url, request, options);
    const agent = await this.#agentFor(url);
    let call: ClientRequest | undefined;
    let timedOut = false;
    const loose =
      !this.limits.strictSyntax && isNotification(request) ? new LooseAcknowledgement(request) : undefined;
    const link = this.#links.get(url.host) ?? { progress: new LinkProgress(), users: 0 };
    this.#links.set(url.host, link);
    link.users++;
    const { progress } = link;
    const transfer = progress.send(outgoing.body?.length ?? 0);
    // A host that takes no connection is not given time for the body.
    const busyUntil = (): number =>
      call?.socket?.connecting && progress.oldest === transfer ? 0 : progress.busyUntil(transfer);
    const cancel = watchForStall(options.timeoutMs, busyUntil, () => {
      timedOut = true;
      call?.destroy();
    });
    try {
      let message: IncomingMessage | undefined;
      while (!message) {
        if (this.#closed || timedOut) throw new Error('the client is closed');
        call = open(url, outgoing, agent, options);
        loose?.watch(call);
        message = await transmit(call, url, outgoing, options);
      }
      const response = responseOf(request, message, this.limits);
      followAnswer(message, progress, transfer);
      return await response;
    } catch (error) {
      const acknowledgement = loose?.response();
      if (acknowledgement) return acknowledgement;
      if (timedOut) {
        throw new RequestError(
          Status.requestTimeout,
          `${url.host} did not answer within ${options.timeoutMs} ms`,
        );
      }
      if (error instanceof RequestError) throw error;
      // A name with several addresses fails with a code and no message.
      const cause = messageOf(error).trim() || String(codeOf(error));
      throw unreachable(`cannot reach ${url.host}: ${cause}`);
    } finally {
      cancel();
      progress.end(transfer, false);
      if (--link.users === 0) this.#links.delete(url.host);
      // Does nothing once the answer has been read whole and its connection is back in the pool.
      call?.destroy();
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#plain.destroy();
    (await this.#secure)?.destroy();
  }

  #agentFor({ protocol }: URL): Promise<Agent> {
    if (protocol === 'http:') return Promise.resolve(this.#plain);
    if (protocol !== 'https:') throw badRequest(`${protocol} is not HTTP`);
    this.#secure ??= import('node:https').then((https) => new https.Agent(POOL));
    return this.#secure;
  }
}

/** The head of an answer shows that the request has arrived. Its body then counts as progress. */
function followAnswer(message: IncomingMessage, progress: LinkProgress, request: SentMessage): void {
  const began = performance.now();
  progress.end(request, true);
  message.on('data', (chunk: Buffer) => progress.receive(chunk.length, began));
}

function open(
  url: URL,
  { method, path, headers }: OutgoingRequest,
  agent: Agent,
  options: SendOptions,
): ClientRequest {
  return http.request({
    ...destinationOf(url, options.mayConnect),
    ...(url.protocol === 'https:' && clientTlsOptions(options.security)),
    protocol: url.protocol,
    agent,
    method,
    path,
    headers,
  });
}

/** Undefined if it is safe to try again: the server had closed a pooled connection, and this is a GET. */
function transmit(
  call: ClientRequest,
  url: URL,
  { method, body }: OutgoingRequest,
  { mayConnect }: SendOptions,
): Promise<IncomingMessage | undefined> {
  return new Promise((resolve, reject) => {
    call.once('response', resolve).on('error', (error) => {
      if (call.reusedSocket && method === 'GET' && codeOf(error) === 'ECONNRESET') resolve(undefined);
      else reject(error);
    });
    // Node closes without an error or a response when the server switches protocols.
    call.once('close', () => reject(new Error('the connection was closed')));
    call.once('socket', ({ remoteAddress, remotePort }) => {
      // Check a pooled connection's address here. It was opened under another request's rules.
      if (remoteAddress && remotePort && mayConnect?.(remoteAddress, remotePort) === false) {
        call.destroy(forbiddenDestination(url.hostname, remotePort));
      } else call.end(body);
    });
  });
}
