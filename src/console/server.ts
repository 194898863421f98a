// The routes under /_/console. The session's token travels in a header that only the page's own script adds: a
// cookie would also go to every other port of the host, and along with requests that other sites cause.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ControlCommands } from '../admin/control.js';
import { OperatorError, RequestError } from '../protocol/errors.js';
import { type Fields, getOwn } from '../util/value.js';
import { type Action, ACTIONS, readActionInput } from './actions.js';
import { readAsset } from './assets.js';
import { SECURITY_HEADERS, isCrossOrigin, unsafeRoute } from './origin-check.js';
import { streamLive } from './live.js';
import { Logins, type ConsoleSession } from './logins.js';
import { QUERIES } from './queries.js';
import { streamCsv } from './series.js';
import { type ConsoleDependencies, AdminClient } from './admin-client.js';

/** How many requests one session may have open at once. */
export const MAX_OPEN = { queries: 16, streams: 8 };
const ROUTE = /^\/_\/console\/?(api\/)?([^?]*)\??(.*)$/s;

export class ConsoleServer {
  readonly #logins: Logins;
  readonly #client: AdminClient;

  constructor(core: ConsoleDependencies, commands: ControlCommands) {
    this.#logins = new Logins(() => core.clock.now());
    this.#client = new AdminClient(core, commands);
  }

  createLink(urls: readonly string[]): Fields {
    const listeners = urls.filter((url) => url.startsWith('http'));
    if (listeners.length === 0) throw new OperatorError('the console needs the HTTP binding, which is off');
    const { secret, expires } = this.#logins.createLink();
    return { listeners, path: `/_/console#login=${secret}`, expires: new Date(expires).toISOString() };
  }

  logOutAll(): Fields {
    return { sessions: this.#logins.endAll() };
  }

  close(): void {
    this.#logins.endAll();
  }

  async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    for (const [name, value] of Object.entries(SECURITY_HEADERS)) response.setHeader(name, value);
    const unsafe = unsafeRoute(request);
    if (unsafe !== undefined) return refuse(response, 403, unsafe);
    if (request.url === '/') return void response.writeHead(302, { Location: '/_/console' }).end();
    const [, api, name = '', query = ''] = ROUTE.exec(request.url ?? '') ?? [];
    if (api && isCrossOrigin(request)) return refuse(response, 403, 'Only the console itself may ask.');
    const method = api && (name === 'login' || name === 'logout' || getOwn(ACTIONS, name)) ? 'POST' : 'GET';
    if (request.method !== method) return refuse(response.setHeader('Allow', method), 405, `Use ${method}.`);
    if (!api) {
      const asset = await readAsset(name || 'index.html');
      return asset ? send(response, 200, asset.type, asset.body) : refuse(response, 404, 'No such page.');
    }
    const secret = /^Bearer (.+)$/.exec(request.headers.authorization ?? '')?.[1] ?? '';
    if (name === 'login') return this.#logIn(secret, request, response);
    const session = this.#logins.sessionOf(secret);
    if (!session) return refuse(response, 401, 'The session has ended.');
    if (name !== 'logout') return this.#answer(session, name, new URLSearchParams(query), response);
    session.end();
    response.writeHead(204).end();
  }

  async #logIn(secret: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const token = this.#logins.redeem(secret);
    if (token === undefined) return refuse(response, 401, 'This link has been used, or has expired.');
    const target = `from ${request.socket.remoteAddress}`;
    await this.#client.run('audit.note', { operation: 'console login', target });
    send(response, 200, 'text/plain; charset=utf-8', token);
  }

  async #answer(
    session: ConsoleSession,
    name: string,
    input: URLSearchParams,
    response: ServerResponse,
  ): Promise<void> {
    const [query, action] = [getOwn(QUERIES, name), getOwn(ACTIONS, name)];
    if (!query && !action && name !== 'live' && name !== 'csv') return refuse(response, 404, 'No such page.');
    const kind = query || action ? 'queries' : 'streams';
    if (session.open[kind] >= MAX_OPEN[kind]) return refuse(response, 429, `Too many ${kind} are open.`);
    session.open[kind]++;
    // A long answer stops when nobody waits for it any more.
    const { socket } = response.req;
    const stop = new AbortController();
    const { signal } = stop;
    const abort = (): void => stop.abort();
    // Listen on the socket, since a response queued behind a pipelined one gets no close event.
    socket.once('close', abort);
    session.ended.addEventListener('abort', abort, { signal });
    try {
      if (query) sendJson(response, await query(this.#client, input, signal));
      else if (action) await this.#act(name, action, signal, response);
      else if (name === 'csv') await streamCsv(this.#client, input, response, signal);
      else if (!socket.destroyed) await streamLive(this.#client, session, response, stop);
    } catch (error) {
      if (signal.aborted && error instanceof Error && error.name === 'AbortError')
        return void response.destroy();
      const expected = error instanceof OperatorError || error instanceof RequestError;
      if (!expected || response.headersSent) throw error;
      refuse(response, 400, error.message);
    } finally {
      session.open[kind]--;
      socket.off('close', abort);
      abort();
    }
  }

  async #act(name: string, action: Action, signal: AbortSignal, response: ServerResponse): Promise<void> {
    const { remoteAddress } = response.req.socket;
    const input = await readActionInput(response.req);
    // The session may have ended while the body was on its way.
    signal.throwIfAborted();
    const { answer, changed } = await action(this.#client, input);
    if (changed !== undefined) {
      const target = `from ${remoteAddress}: ${name} ${changed}`;
      await this.#client.run('audit.note', { operation: 'console change', target });
    }
    sendJson(response, answer);
  }
}

function sendJson(response: ServerResponse, answer: unknown): void {
  send(response, 200, 'application/json', JSON.stringify(answer));
}

function refuse(response: ServerResponse, status: number, cause: string): void {
  if (status === 401) response.setHeader('WWW-Authenticate', 'Bearer');
  send(response, status, 'text/plain; charset=utf-8', cause);
}

function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body) }).end(body);
}
