import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import type { Client, PayloadLimits, SendOptions } from '../../src/protocol/binding.js';
import { messageOf, RequestError, unreachable } from '../../src/protocol/errors.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { destinationOf, forbiddenDestination } from '../destination.js';
import { ClientConnection } from './client-connection.js';
import type { PreSharedKey } from './client-socket.js';
import { messageFor, responseOf } from './outbound.js';
import { withTimeout } from '../../src/util/timeout.js';

/** Past this many sockets, the idle ones are closed. */
const MAX_KEPT_CONNECTIONS = 256;
const TRANSPORT_FAILURES: readonly number[] = [Status.unreachable, Status.requestTimeout];

export const createCoapClient = (limits: PayloadLimits): Client => new CoapClient(limits);

class CoapClient implements Client {
  /** The newest connection to each server, with each key. */
  readonly #current = new Map<string, ClientConnection>();
  readonly #all = new Set<ClientConnection>();
  #closed = false;

  constructor(private readonly limits: PayloadLimits) {}

  async send(url: URL, request: RequestPrimitive, options: SendOptions): Promise<ResponsePrimitive> {
    const message = messageFor(url, request, options.serialization);
    const key = keyFor(url, options);
    const { host, port } = destinationOf(url, options.mayConnect);
    const started = performance.now();
    const addresses = isIP(host) ? [host] : await resolve(host, port, options);
    let failure = unreachable(`${host} has no address`);
    for (const address of addresses) {
      const connection = this.#connectionTo(address, port, key);
      const left = Math.max(1, options.timeoutMs - Math.floor(performance.now() - started));
      try {
        const answer = await connection.request(message, left, this.limits);
        return responseOf(answer, request, this.limits);
      } catch (error) {
        failure = failureFrom(error);
        // A server that has answered may have acted, and one that was silent has used up the time.
        if (connection.hasReceived || failure.status !== Status.unreachable) break;
      }
    }
    throw failure;
  }

  close(): Promise<void> {
    this.#closed = true;
    for (const connection of this.#all) connection.close();
    return Promise.resolve();
  }

  #connectionTo(address: string, port: number, key: PreSharedKey | undefined): ClientConnection {
    if (this.#closed) throw unreachable('the client is closed');
    const name = JSON.stringify([address, port, key]);
    const current = this.#current.get(name);
    if (current?.usable) return current;
    const connection = new ClientConnection(address, port, key, () => {
      this.#all.delete(connection);
      if (this.#current.get(name) === connection) this.#current.delete(name);
    });
    if (this.#all.size >= MAX_KEPT_CONNECTIONS) for (const other of this.#all) other.closeIfIdle();
    this.#current.set(name, connection);
    this.#all.add(connection);
    return connection;
  }
}

function keyFor(url: URL, { security = {} }: SendOptions): PreSharedKey | undefined {
  if (url.protocol !== 'coaps:') return undefined;
  const { identity, secret } = security;
  if (!identity || !secret) throw unreachable('coaps:// needs an identity and a secret');
  return { identity, secret };
}

/** The addresses of a name that may be used. */
async function resolve(host: string, port: number, options: SendOptions): Promise<string[]> {
  const late = (): Error => new Error('the name server is silent');
  const found = await withTimeout(lookup(host, { all: true }), options.timeoutMs, late).catch(
    (error: unknown) => Promise.reject(unreachable(`cannot look up ${host}: ${messageOf(error)}`)),
  );
  const allowed = found.filter(({ address }) => options.mayConnect?.(address, port) ?? true);
  if (allowed.length === 0) throw forbiddenDestination(host, port);
  return allowed.map(({ address }) => address);
}

function failureFrom(error: unknown): RequestError {
  const ofTransport = error instanceof RequestError && TRANSPORT_FAILURES.includes(error.status);
  return ofTransport ? error : unreachable(`the answer is not valid: ${messageOf(error)}`);
}
