// This CSE among the others: the uplink, the CSEs registered here, and the requests between them.
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import type { Reply, RequestContext } from '../../cse/request-context.js';
import type { Router } from '../../cse/router.js';
import type { StandbyMode, Transports } from '../../cse/transports.js';
import { parseAddress, readAddress } from '../../protocol/address.js';
import { messageOf, unreachable } from '../../protocol/errors.js';
import { absoluteId, spRelativeId } from '../../protocol/identifiers.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import { cseIdOf, isRegistrarRecord } from '../../resources/types/remote-cse.js';
import type { Resource } from '../../store/resource.js';
import { asString } from '../../util/value.js';
import type { OutboundClient } from '../outbound-client.js';
import { Forwarder } from './forwarder.js';
import { withRequestDefaults } from './next-hop.js';
import { type LinkState, RegistrarLink } from './registrar-link.js';
import { RegistrarTransport } from './registrar-transport.js';
import { Registration } from './registration.js';
import { RegistreeTransport } from './registree-transport.js';
import { Registrees } from './registrees.js';
import { RoutingTable } from './routing-table.js';
import { SizeLimitProbe } from './size-limit-probe.js';

export type UpstreamStatus =
  | { readonly configured: false }
  | {
      readonly configured: true;
      readonly id: string;
      readonly url: string;
      readonly state: LinkState;
      /** When it entered that state, in ISO 8601. */
      readonly since: string;
      /** Why it was last down. */
      readonly cause?: string;
    };

/** Called when the uplink comes up (`registered` if the IN-CSE did not know this gateway), or a registree does. */
export type LinkListener = (link: 'uplink' | 'registered' | 'registree') => void;

export class CseRouter implements Feature, Router {
  readonly #link: RegistrarLink | undefined;
  readonly #registration: Registration | undefined;
  readonly #transport: RegistrarTransport | undefined;
  readonly #routes: RoutingTable;
  readonly #forwarder: Forwarder;
  readonly registrees: Registrees;
  #linkListeners: readonly LinkListener[] = [];

  constructor(
    private readonly core: Pick<
      Core,
      'settings' | 'home' | 'logger' | 'store' | 'clock' | 'tree' | 'typeRegistry' | 'writer' | 'admittedCses'
    >,
    transports: Transports,
    outbound: OutboundClient,
  ) {
    const { settings, home } = core;
    const { upstream } = settings;
    const id = upstream && absoluteId(upstream.id, home);
    const registrees = (this.registrees = new Registrees(core, id));
    let above;
    if (upstream && id !== undefined) {
      const transport = new RegistrarTransport(upstream, home.id, transports);
      const registration = new Registration(core, upstream, transport, registrees);
      [this.#transport, this.#registration] = [transport, registration];
      const checkIntervalMs = upstream.checkInterval * 1000;
      const onUp = (created: boolean): void => this.#linkUp(created ? 'registered' : 'uplink');
      const sizeProbe = transport.brokered ? new SizeLimitProbe(core, upstream, transport) : undefined;
      this.#link = new RegistrarLink(id, core, { transport, sizeProbe, registration, checkIntervalMs, onUp });
      above = { link: this.#link, vouchesFor: (cse: string) => registration.descendants.has(cse) };
    }
    this.#routes = new RoutingTable(registrees, new RegistreeTransport(core, transports, outbound), above);
    this.#forwarder = new Forwarder(core, this.#routes);
  }

  /** Called once, by gateway.ts. */
  connect(wiring: { linkListeners: readonly LinkListener[] }): void {
    this.#linkListeners = wiring.linkListeners;
  }

  start(): void {
    this.#dropFormerRegistrars();
    this.#link?.start();
  }

  async close(): Promise<void> {
    await this.#link?.close();
  }

  /** A registree that comes or goes changes the descendants that the IN-CSE must know of. */
  onChange({ kind, resource }: Change): void {
    if (resource.type !== ResourceType.remoteCse || isRegistrarRecord(resource)) return;
    this.core.store.afterWrite((committed) => {
      if (!committed) return;
      this.checkRegistration();
      if (kind === 'created' || kind === 'updated') this.#linkUp('registree');
    });
  }

  /** The address of this gateway's `<remoteCSE>` at the IN-CSE, once that is known. */
  get registrationAddress(): string | undefined {
    return this.#registration?.address;
  }

  /** With a cause, the uplink carries only immediate requests. */
  setUplinkPaused(cause: string | undefined): void {
    this.#link?.setPaused(cause);
  }

  /** On standby, the gateway leaves the registration and the broker connection to another with its ID. */
  setStandby(mode: StandbyMode): void {
    if (!this.#registration) return;
    const hasEnded = this.#registration.isOnStandby && mode === 'off';
    this.#registration.isOnStandby = mode !== 'off';
    this.#transport?.setStandby(mode);
    if (hasEnded) this.checkRegistration();
  }

  checkRegistration(): void {
    this.#link?.check();
  }

  nextHopTo(cse: string): string | undefined {
    return this.#routes.nextHopTo(cse)?.id;
  }

  /** Whether a request to this address would go over the uplink. */
  leadsUp(to: string): boolean {
    const address = readAddress(to, this.core.home);
    return !!address && !address.local && !!this.#link && this.#routes.nextHopTo(address.host) === this.#link;
  }

  forward(call: RequestContext): Promise<Reply> {
    return this.#forwarder.forward(call);
  }

  /** `fr`, `rqi` and `rvi` may be left out. */
  async send(request: RequestPrimitive, timeoutMs?: number): Promise<ResponsePrimitive> {
    const { home, settings } = this.core;
    const { host, local } = parseAddress(asString(request.to) ?? '', home);
    const hop = local ? undefined : this.#routes.nextHopTo(host);
    if (!hop) throw unreachable(`there is no route to ${spRelativeId(host, home)}`);
    return hop.send(withRequestDefaults(request, home), timeoutMs ?? settings.routing.timeout * 1000);
  }

  /** A call as it would be forwarded, to be sent later. Throws as forwarding would, if it may not be. */
  toForwardedRequest(call: RequestContext): RequestPrimitive {
    return this.#forwarder.plan(call).request;
  }

  status(): UpstreamStatus {
    const { upstream } = this.core.settings;
    if (!upstream || !this.#link) return { configured: false };
    const { state, since, cause } = this.#link;
    const { id, url } = upstream;
    return { configured: true, id, url, state, since: new Date(since).toISOString(), cause };
  }

  #linkUp(link: Parameters<LinkListener>[0]): void {
    for (const listener of this.#linkListeners) listener(link);
  }

  /** Deletes the `<remoteCSE>` of an earlier `upstream`, which would still let that CSE relay for others. */
  #dropFormerRegistrars(): void {
    const { store, tree, writer, home, logger } = this.core;
    const former = (): Resource[] =>
      [...tree.children(tree.base, ResourceType.remoteCse)].filter(
        (each) => isRegistrarRecord(each) && cseIdOf(each, home) !== this.#link?.id,
      );
    if (former().length === 0) return;
    store
      .write(() => former().forEach((registrarRecord) => writer.remove(registrarRecord, writer.gateway)))
      .catch((error: unknown) =>
        logger.warn({ cause: messageOf(error) }, 'a former IN-CSE is still mirrored'),
      );
  }
}
