// Stands between the bindings and the CSE. What it rewrites is then checked and authorized like any request.
import type { Settings } from '../config/schema.js';
import { andThen, type MaybePromise } from '../cse/request-context.js';
import type { Peer, RequestHandler, Watcher } from '../protocol/binding.js';
import { RequestError } from '../protocol/errors.js';
import {
  failureOf,
  Operation,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../protocol/primitive.js';
import type { Clock } from '../store/guarded-clock.js';
import { acmeRequest } from './acme-request.js';
import { acmeResponse, afterNotices, type OutboxProgress } from './acme.js';
import { mobiusRequest, mobiusResponse } from './mobius.js';
import { withMappedOrigins } from './origins.js';
import { strictResponse } from './strict.js';
import type { AddressContext } from './tolerant-address.js';
import { tolerantRequest } from './tolerant.js';

export class DialectLayer implements RequestHandler, Watcher {
  readonly #hasOrigins: boolean;

  constructor(
    private readonly settings: Settings['compatibility'],
    private readonly context: AddressContext,
    private readonly inner: {
      handler: RequestHandler;
      watcher: Watcher;
      clock: Clock;
      outbox: OutboxProgress;
    },
  ) {
    this.#hasOrigins = Object.keys(settings.origins).length > 0;
  }

  handle(sent: RequestPrimitive, peer: Peer): MaybePromise<ResponsePrimitive> {
    let request: RequestPrimitive;
    try {
      request = this.#read(sent);
    } catch (error) {
      // Anything else is a fault of the store, which the CSE will meet too, and log.
      return error instanceof RequestError ? failureOf(sent, error) : this.inner.handler.handle(sent, peer);
    }
    const { handler, outbox } = this.inner;
    const response =
      this.settings.dialect === 'acme' && request.op === Operation.delete
        ? afterNotices(outbox, () => handler.handle(request, peer))
        : handler.handle(request, peer);
    return this.settings.dialect === 'tolerant'
      ? response
      : andThen(response, (it) => this.#answer(request, it));
  }

  watch(
    sent: RequestPrimitive,
    changed: (lapse?: Error) => void,
    identity?: string,
  ): (() => void) | undefined {
    try {
      return this.inner.watcher.watch(this.#read(sent), changed, identity);
    } catch (error) {
      if (error instanceof RequestError) return undefined;
      throw error;
    }
  }

  #read(sent: RequestPrimitive): RequestPrimitive {
    const { dialect, origins } = this.settings;
    let request = dialect === 'strict' ? sent : tolerantRequest(sent, this.context);
    if (dialect === 'mobius') request = mobiusRequest(request, this.context.tree);
    if (dialect === 'acme') request = acmeRequest(request, this.inner.clock.now());
    return this.#hasOrigins ? withMappedOrigins(request, origins) : request;
  }

  #answer(request: RequestPrimitive, response: ResponsePrimitive): ResponsePrimitive {
    const { dialect } = this.settings;
    if (dialect === 'mobius') return mobiusResponse(request, response);
    return dialect === 'acme'
      ? acmeResponse(request, response, this.context.tree.home)
      : strictResponse(response);
  }
}
