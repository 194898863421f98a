// The authorization servers that the operator allows, and how a request is sent to each.
import { randomUUID } from 'node:crypto';
import type { Core } from '../../cse/core.js';
import type { Router } from '../../cse/router.js';
import type { OutboundClient } from '../../network/outbound-client.js';
import { absoluteAddress, type Address, readAddress } from '../../protocol/address.js';
import { UsageError } from '../../protocol/errors.js';
import { absoluteId, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { causeOf, type RequestPrimitive, type ResponsePrimitive } from '../../protocol/primitive.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { entityIdOf } from '../../resources/find-registration.js';
import { RequestError } from '../../util/request-error.js';
import { withTimeout } from '../../util/timeout.js';
import { type Fields, isFields, quote } from '../../util/value.js';

export interface Server {
  /** Its SP-relative address, or its URL. */
  readonly name: string;
  /** Absent for a URL. */
  readonly address?: Address;
  /** True for a listed CSE or address. False for something that is only hosted by a listed CSE. */
  readonly explicitlyAllowed: boolean;
  /** Another CSE passes requests on to it. */
  readonly relayed: boolean;
}

export class AllowedServers {
  /** The absolute ID of the IN-CSE. */
  readonly upstream: string | undefined;
  /** The server to consult where no `daci` applies. */
  readonly fallback: Server | undefined;
  /** URLs, absolute addresses, and absolute CSE-IDs, which cover all that the CSE hosts. */
  readonly #allowed: ReadonlySet<string>;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'tree' | 'authorValidity' | 'pathOwners'>,
    private readonly router: Router,
    private readonly outbound: OutboundClient,
  ) {
    const { upstream, authorization } = core.settings;
    const { servers = upstream ? [upstream.id] : [], defaultServer } = authorization;
    this.upstream = upstream && absoluteId(upstream.id, core.home);
    this.#allowed = new Set(
      [...servers, ...(defaultServer === undefined ? [] : [defaultServer])].map((text) =>
        this.#canonicalize(text),
      ),
    );
    const fallback = defaultServer ?? upstream?.id;
    this.fallback = fallback === undefined ? undefined : this.find(fallback);
  }

  get none(): boolean {
    return this.#allowed.size === 0;
  }

  /** Undefined unless the operator allows it. */
  find(text: string): Server | undefined {
    if (URL.canParse(text)) {
      const name = new URL(text).href;
      return this.#allowed.has(name) ? { name, explicitlyAllowed: true, relayed: false } : undefined;
    }
    const { home, settings } = this.core;
    const address = readAddress(text, home);
    if (!address) return undefined;
    const absolute = absoluteAddress(address);
    if (!this.#allowed.has(address.host) && !this.#allowed.has(absolute)) return undefined;
    const base = address.host === this.upstream ? settings.upstream?.name : undefined;
    const isBase = ['', '-', base].includes(address.segments.join('/'));
    const name = spRelativeId(isBase && base ? `${address.host}/${base}` : absolute, home);
    return {
      name,
      address,
      explicitlyAllowed: isBase || this.#allowed.has(absolute),
      relayed: !isBase && !address.local,
    };
  }

  /** Whether the server of this name, or the CSE that hosts it, is blocked. */
  isBlocked(name: string): boolean {
    const { tree, home, authorValidity } = this.core;
    const entity = tree.find(name);
    const ids = [absoluteId(name, home), readAddress(name, home)?.host, entity && entityIdOf(entity, tree)];
    return ids.some((id) => authorValidity.isBlocked(id));
  }

  /** Rejects on a timeout, or if the response is for another request. */
  async send(server: Server, content: RequestPrimitive): Promise<ResponsePrimitive> {
    if (this.isBlocked(server.name)) throw new RequestError(Status.unreachable, 'it is blocked');
    const timeoutMs = this.core.settings.authorization.timeout * 1000;
    const request = { ...content, to: server.name, fr: this.core.home.id, rqi: randomUUID(), rvi: '3' };
    const late = (): Error => new RequestError(Status.requestTimeout, 'it did not answer in time');
    const response = await withTimeout(this.#transmit(server, request, timeoutMs), timeoutMs, late);
    if ((response.rqi ?? request.rqi) !== request.rqi) throw new Error('it answered another request');
    return response;
  }

  #transmit(
    { name, address }: Server,
    request: RequestPrimitive,
    timeoutMs: number,
  ): Promise<ResponsePrimitive> {
    const { tree, home } = this.core;
    if (!address)
      return this.outbound.toUrl(name, request, { owner: ownId(home), byOperator: true, timeoutMs });
    if (!address.local) return this.router.send(request, timeoutMs);
    const entity = tree.find(name);
    if (!entity) throw new RequestError(Status.unreachable, 'it is not registered');
    if (!this.core.pathOwners.counts(name, entity))
      throw new RequestError(
        Status.unreachable,
        'another entity has taken its name; list the server by its AE-ID',
      );
    return this.outbound.toEntity(entity, request, { timeoutMs });
  }

  #canonicalize(text: string): string {
    if (URL.canParse(text)) return new URL(text).href;
    const address = readAddress(text, this.core.home);
    if (!address)
      throw new UsageError(`authorization: the server ${quote(text)} is neither an address nor a URL`);
    return absoluteAddress(address);
  }
}

/** What a successful answer holds under `root`. Throws for any other. */
export function contentOf(response: ResponsePrimitive, root: string): Fields {
  if (!isSuccess(response.rsc)) throw new Error(`it answered ${response.rsc}, ${quote(causeOf(response))}`);
  const content = isFields(response.pc) ? response.pc[root] : undefined;
  if (!isFields(content)) throw new Error(`its answer holds no ${root}`);
  return content;
}
