// This CSE among the others: the uplink, the CSEs registered here, and the requests between them.
import type { RequestContext } from '../../cse/request-context.js';
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import type { Router } from '../../cse/router.js';
import type { Transports } from '../../cse/transports.js';
import type { OutboundClient } from '../outbound-client.js';
import type { Outbox } from '../outbox/outbox.js';
import { parseAddress } from '../../protocol/address.js';
import { messageOf, unreachable } from '../../protocol/errors.js';
import { absoluteId, spRelativeId } from '../../protocol/identifiers.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { asString } from '../../protocol/value.js';
import type { Resource } from '../../store/resource.js';
import { ADDRESSEE, Announcer } from '../../services/announcements/announcer.js';
import { hostAnnouncements } from '../../services/announcements/hosting.js';
import { makeAnnounceable } from '../../services/announcements/announce-attributes.js';
import { AnnouncementAddresses } from '../../services/announcements/addresses.js';
import { RegistreeTransport } from './registree-transport.js';
import { Forwarder } from './forwarder.js';
import { SizeLimitProbe } from './size-limit-probe.js';
import { withRequestDefaults } from './next-hop.js';
import { RegistrarLink, type LinkState } from './registrar-link.js';
import { Registration } from './registration.js';
import { Registrees } from './registrees.js';
import { cseIdOf, isRegistrarRecord, remoteCse } from './remote-cse.js';
import { RoutingTable } from './routing-table.js';
import { RegistrarTransport } from './registrar-transport.js';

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

export function createCseRouter(core: Core, transports: Transports, outbound: OutboundClient): CseRouter {
  return new CseRouter(core, transports, outbound);
}

export class CseRouter implements Feature, Router {
  readonly #link: RegistrarLink | undefined;
  readonly #registration: Registration | undefined;
  readonly #routes: RoutingTable;
  readonly #forwarder: Forwarder;
  readonly #listeners: (() => void)[] = [];
  #announcer: Announcer | undefined;

  constructor(
    private readonly core: Core,
    transports: Transports,
    outbound: OutboundClient,
  ) {
    const { settings, home } = core;
    const { upstream } = settings;
    const id = upstream && absoluteId(upstream.id, home);
    const registrees = new Registrees(core, id);
    let above;
    if (upstream && id !== undefined) {
      const wire = new RegistrarTransport(upstream, home.id, transports);
      const registration = new Registration(core, upstream, wire, registrees);
      this.#registration = registration;
      const checkIntervalMs = upstream.checkInterval * 1000;
      const onUp = (created: boolean): void => {
        this.#announcer?.resync(created ? 'all' : 'behind');
        this.#linkUp();
      };
      const sizeProbe = wire.brokered ? new SizeLimitProbe(core, upstream, wire) : undefined;
      this.#link = new RegistrarLink(id, core, { wire, sizeProbe, registration, checkIntervalMs, onUp });
      above = { link: this.#link, vouchesFor: (cse: string) => registration.descendants.has(cse) };
    }
    this.#routes = new RoutingTable(registrees, new RegistreeTransport(core, transports, outbound), above);
    this.#forwarder = new Forwarder(core, this.#routes);
    core.authentication.followRoutes((cse) => this.#routes.nextHopTo(cse)?.id);
    core.typeRegistry.add(remoteCse(id, (draft) => registrees.checkClaims(draft)));
    core.cse.forward = (call) => this.#forwarder.forward(call);
    core.writer.onChange(({ kind, resource }) => {
      if (resource.type !== ResourceType.remoteCse || isRegistrarRecord(resource)) return;
      core.store.afterWrite((committed) => {
        if (!committed) return;
        this.#link?.check();
        if (kind === 'created' || kind === 'updated') this.#linkUp();
      });
    });
  }

  /** Turns announcements on. The outbox is built on this router, so it cannot come with the constructor. */
  announceThrough(outbox: Outbox): void {
    const { core } = this;
    const { upstream, cse } = core.settings;
    const site = upstream && new AnnouncementAddresses(upstream, core.home);
    if (cse.role === 'in') hostAnnouncements(core);
    makeAnnounceable(core, site);
    if (!site) return outbox.addCarrier(ADDRESSEE.kind, () => Promise.resolve('withdrawn'));
    this.#announcer = new Announcer(core, outbox, site, {
      send: (request) => this.send(request),
      registration: () => this.#registration?.address ?? site.base,
      check: () => this.#link?.check(),
    });
  }

  start(): void {
    // The settings may have changed, or the gateway may have died between registering anew and this review.
    this.#announcer?.resync('all');
    this.#dropFormerRegistrars();
    this.#link?.start();
  }

  async close(): Promise<void> {
    await this.#link?.close();
    await this.#announcer?.close();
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

  onLinkUp(listener: () => void): void {
    this.#listeners.push(listener);
  }

  status(): UpstreamStatus {
    const { upstream } = this.core.settings;
    if (!upstream || !this.#link) return { configured: false };
    const { state, since, cause } = this.#link;
    const { id, url } = upstream;
    return { configured: true, id, url, state, since: new Date(since).toISOString(), cause };
  }

  #linkUp(): void {
    for (const listener of this.#listeners) listener();
  }

  /** Left in place, the mirror of an earlier `upstream` would still let that CSE relay for others. */
  #dropFormerRegistrars(): void {
    const { store, tree, writer, home, logger } = this.core;
    const former = (): Resource[] =>
      [...tree.children(tree.base, ResourceType.remoteCse)].filter(
        (each) => isRegistrarRecord(each) && cseIdOf(each, home) !== this.#link?.id,
      );
    if (former().length === 0) return;
    store
      .write(() => former().forEach((mirror) => writer.remove(mirror, writer.gateway)))
      .catch((error: unknown) =>
        logger.warn({ cause: messageOf(error) }, 'a former IN-CSE is still mirrored'),
      );
  }
}
