import type { Settings } from '../config/schema.js';
import type { Peer } from '../protocol/binding.js';
import { absoluteId, type CseIdentity, cseOf, ownId } from '../protocol/identifiers.js';
import { isLoopback } from '../protocol/network.js';
import { AdmittedCses } from './admitted-cses.js';
import type { Credentials } from './credentials.js';

/** What the resource tree knows of an absolute ID. */
export interface Registry {
  isRegisteredCse(absoluteId: string): boolean;
  isLocalAe(absoluteId: string): boolean;
  /** The neighbour that lies towards a CSE. Only that one may speak for the CSE and its AEs. */
  nextHopTo(absoluteId: string): string | undefined;
}

/** Who may use which ID without authenticating as it. Each refusal completes a sentence that starts with the ID. */
export class ImpersonationRules {
  readonly gateway: string;
  readonly admin: string | undefined;
  readonly upstream: string | undefined;
  /** The absolute ID for each common name in `tls.identities`. */
  readonly certified: ReadonlyMap<string, string | undefined>;
  readonly admittedCses: AdmittedCses;
  readonly #certifiedIds: ReadonlySet<string | undefined>;

  constructor(
    private readonly settings: Settings,
    readonly home: CseIdentity,
    private readonly credentials: Credentials,
    private readonly registry: Registry,
  ) {
    this.gateway = ownId(home);
    this.admittedCses = new AdmittedCses(settings.registration.cses, home, credentials);
    this.admin = absoluteId(settings.admin.originator, home);
    this.upstream = settings.upstream && absoluteId(settings.upstream.id, home);
    this.certified = new Map(
      Object.entries(settings.tls.identities).map(([name, id]) => [name, absoluteId(id, home)]),
    );
    this.#certifiedIds = new Set(this.certified.values());
  }

  /** The absolute ID that the peer is known to have. */
  authenticatedId(peer: Peer): string | undefined {
    if (peer.via === 'control') return this.admin;
    return peer.via === 'uplink' ? this.upstream : peer.identity;
  }

  trusts(peer: Peer): boolean {
    return this.settings.admin.trustLoopback && isLoopback(peer.address);
  }

  mayRelay(id: string): boolean {
    return id === this.upstream || this.registry.isRegisteredCse(id);
  }

  /** Why an unauthenticated peer may not use `id`. `id` is undefined for a From that is no valid ID. */
  whyIdNotAllowed(id: string | undefined, peer: Peer): string | undefined {
    if (id !== undefined) {
      if (id === this.gateway) return "is the gateway's own ID";
      if (id === this.admin) return this.trusts(peer) ? undefined : "is the admin's ID, which must be proved";
      if (this.#hasCredential(id)) return 'has a credential, and must connect with it';
      const cse = cseOf(id);
      if (cse === this.upstream && !this.trusts(peer)) return 'is believed only on the uplink';
      if (cse !== this.gateway && this.#hasCredential(cse)) return 'must come through its own CSE';
      const nextHop = cse === this.gateway ? undefined : this.registry.nextHopTo(cse);
      if (nextHop !== undefined && nextHop !== this.upstream && this.#hasCredential(nextHop))
        return 'must come through the CSE that it lies behind';
    }
    return this.settings.requireAuthentication ? 'is not proved, and this gateway requires that' : undefined;
  }

  /** Why the CSE `relay` may not speak for `id`. */
  whyRelayNotAllowed(id: string, relay: string): string | undefined {
    if (id === this.gateway) return "is the gateway's own ID";
    if (id === this.admin) return "is the admin's ID";
    const cse = cseOf(id);
    if (cse === this.gateway || this.registry.isLocalAe(id)) return 'is an AE of this gateway';
    if (this.#hasCredential(id)) return 'has a credential here';
    if (cse === relay) return undefined;
    const known = relay !== this.upstream && this.mayRelay(cse);
    if (known || this.#hasCredential(cse)) return 'belongs to another CSE';
    if (relay === this.upstream) return undefined;
    const nextHop = this.registry.nextHopTo(cse);
    // An S… AE-ID does not say where its AE is registered. A CSE may have such an ID too.
    const isRoamingAe = cse === id && id.includes('/S', 2) && !this.admittedCses.reserves(id);
    const mayBeAnywhere = isRoamingAe && (nextHop === undefined || nextHop === this.upstream);
    return mayBeAnywhere || nextHop === relay ? undefined : 'does not lie behind it';
  }

  #hasCredential(id: string): boolean {
    return this.credentials.has(id) || this.#certifiedIds.has(id);
  }
}
