import { readCertificate } from '../../config/tls-files.js';
import type { Core } from '../../cse/core.js';
import type { Transports } from '../../cse/transports.js';
import type { OutboundClient } from '../outbound-client.js';
import type { ClientSecurity } from '../../protocol/binding.js';
import { absoluteId } from '../../protocol/identifiers.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../protocol/primitive.js';
import { asStrings } from '../../util/value.js';
import type { Resource } from '../../store/resource.js';
import type { NextHop } from './next-hop.js';
import { cseIdOf } from '../../resources/types/remote-cse.js';
import { isBrokerUrl } from './registrar-transport.js';

/** The ways to the CSEs that are registered here. */
export class RegistreeTransport {
  /** A secret goes only where the operator says, never to a URL that a registree chose. */
  readonly #fixed = new Map<string | undefined, { url: URL; security: ClientSecurity }>();

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home'>,
    private readonly transports: Transports,
    private readonly outbound: OutboundClient,
  ) {
    const { home, settings } = core;
    for (const { id, url, secret, ca } of settings.routing.downlinks) {
      const security = { identity: home.id, secret, ca: ca && readCertificate('routing.downlinks', ca) };
      this.#fixed.set(absoluteId(id, home), { url: new URL(url), security });
    }
  }

  to(registration: Resource): NextHop {
    const id = cseIdOf(registration, this.core.home);
    return { id, send: (request, timeoutMs) => this.#send(id, registration, request, timeoutMs) };
  }

  async #send(
    id: string,
    registration: Resource,
    request: RequestPrimitive,
    timeoutMs: number,
  ): Promise<ResponsePrimitive> {
    const fixed = this.#fixed.get(id);
    if (fixed) {
      this.outbound.requireUnblocked(registration);
      const options = { serialization: 'json', timeoutMs, security: fixed.security } as const;
      return this.transports.client.send(fixed.url, request, options);
    }
    const poa = asStrings(registration.attributes.poa).flatMap((point) => this.#serverIn(point));
    const entity = { ...registration, attributes: { ...registration.attributes, poa } };
    return this.outbound.toEntity(entity, request, { timeoutMs });
  }

  /**
   * A path or topic would take the place of the request's own address. A gateway that only dials out names our
   * broker, but as it knows it, and the outbound client tries that broker in any case.
   */
  #serverIn(point: string): string[] {
    if (!URL.canParse(point) || (isBrokerUrl(point) && this.core.settings.mqtt)) return [];
    const { protocol, host } = new URL(point);
    return [`${protocol}//${host}`];
  }
}
