// This gateway's <remoteCSE> at the IN-CSE, and the IN-CSE's here (TS-0004 clause 7.4.4.2.1).
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../../cse/core.js';
import { mediaTypeOf } from '../../protocol/codecs/index.js';
import { messageOf, unreachable } from '../../protocol/errors.js';
import { absoluteId, spRelativeId } from '../../protocol/identifiers.js';
import {
  Operation,
  RELEASES,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { type Fields, isFields, asString, asStrings } from '../../util/value.js';
import { registeredCse } from '../../resources/find-registration.js';
import type { Resource } from '../../store/resource.js';
import { attributesIn, describe, withRequestDefaults } from './next-hop.js';
import type { Registrees } from './registrees.js';
import type { UpstreamSettings, RegistrarTransport } from './registrar-transport.js';

const MIDDLE_NODE = 2;
const INFRASTRUCTURE_NODE = 1;
/** Short enough that attempts on a silent link still begin at most 15 s apart. */
const MAX_WAIT_MS = 7000;

export class Registration {
  /** The descendants that the IN-CSE agrees are behind this gateway, by absolute ID. */
  descendants: ReadonlySet<string> = new Set();
  /** The path of the `<remoteCSE>`, once that is known. Not every CSE takes names after a resource ID. */
  address: string | undefined;
  /** The registration is another gateway's with the same ID, so this one does not change it. */
  isOnStandby = false;
  readonly #base: string;
  #lastRefusal: string | undefined;

  constructor(
    private readonly core: Pick<
      Core,
      'settings' | 'home' | 'logger' | 'store' | 'tree' | 'typeRegistry' | 'writer'
    >,
    private readonly settings: UpstreamSettings,
    private readonly transport: RegistrarTransport,
    private readonly registrees: Registrees,
  ) {
    this.#base = `${settings.id}/${settings.name}`;
  }

  /**
   * Makes sure that the gateway is registered, with one Retrieve if it is. True if it had to register anew.
   * Throws if the IN-CSE is silent or refuses. `onKnown` is called as soon as it is registered.
   */
  async ensureRegistered(onKnown: () => void): Promise<boolean> {
    const known = this.address === undefined ? undefined : await this.#retrieve(this.address);
    if (known) await this.#amend(known);
    const created = !known && (await this.#register());
    onKnown();
    if (!known || !this.#registrarRecord()) await this.#saveRegistrarRecord();
    return created;
  }

  async #register(): Promise<boolean> {
    const { home } = this.core;
    const name = home.id.slice(1);
    let response = await this.#create(name);
    let own = isSuccess(response.rsc) ? attributesIn(response) : undefined;
    // CSEs differ in what they answer to one that is registered already.
    own ??= (await this.#retrieve(`${this.#base}/${name}`)) ?? (await this.#discover());
    if (!own && response.rsc === Status.conflict) {
      response = await this.#create(undefined);
      if (isSuccess(response.rsc)) own = attributesIn(response);
    }
    // With the name left to the IN-CSE, only the CSE-ID can be in conflict.
    if (!own && response.rsc !== Status.alreadyRegistered && response.rsc !== Status.conflict)
      throw unreachable(`${this.settings.id} refused the registration with ${describe(response)}`);
    this.address = `${this.#base}/${asString(own?.rn) ?? name}`;
    const created = isSuccess(response.rsc);
    if (own) await this.#amend(created ? { ...own, ...this.#reachability() } : own);
    return created;
  }

  #create(name: string | undefined): Promise<ResponsePrimitive> {
    const { home } = this.core;
    const csr = {
      rn: name,
      csi: home.id,
      cb: `${home.id}/${home.name}`,
      cst: MIDDLE_NODE,
      csz: [...new Set([this.settings.serialization, 'json'] as const)].map(mediaTypeOf),
      srv: [...RELEASES],
      ...this.#reachability(),
    };
    return this.#ask({
      op: Operation.create,
      to: this.#base,
      ty: ResourceType.remoteCse,
      pc: { 'm2m:csr': csr },
    });
  }

  #reachability(): Fields {
    const poa = this.transport.pointsOfAccess();
    return { rr: poa.length > 0, poa: poa.length > 0 ? poa : undefined };
  }

  /** Undefined unless this gateway's own `<remoteCSE>` is there. */
  async #retrieve(to: string): Promise<Fields | undefined> {
    const response = await this.#ask({ op: Operation.retrieve, to });
    const attributes = attributesIn(response);
    const { home } = this.core;
    const ours = absoluteId(asString(attributes.csi) ?? '', home) === absoluteId(home.id, home);
    return isSuccess(response.rsc) && ours ? attributes : undefined;
  }

  async #discover(): Promise<Fields | undefined> {
    const atr = [{ nm: 'csi', val: this.core.home.id }];
    const fc = { fu: 1, ty: [ResourceType.remoteCse], lvl: 1, atr };
    const { pc } = await this.#ask({ op: Operation.retrieve, to: this.#base, fc });
    const [found] = asStrings(isFields(pc) ? pc['m2m:uril'] : undefined);
    if (found === undefined) return undefined;
    return this.#retrieve(found.startsWith('/') ? found : `${this.settings.id}/${found}`);
  }

  /** Brings up to date what may have changed since it was written. */
  async #amend(there: Fields): Promise<void> {
    if (this.isOnStandby) return;
    const { home } = this.core;
    const { rr, poa } = this.#reachability();
    if (!isDeepStrictEqual(asStrings(there.poa), asStrings(poa)))
      await this.#update({ rr, poa: poa ?? null });
    let agreed = new Set(asStrings(there.dcse).flatMap((id) => absoluteId(id, home) ?? []));
    const claimed = this.registrees.all();
    // One false claim from below has the whole list refused, and must not keep the others out.
    const safe = claimed.filter((id) => agreed.has(id) || this.registrees.get(id));
    for (const wanted of [claimed, safe]) {
      if (isDeepStrictEqual(agreed, new Set(wanted))) break;
      const dcse = wanted.length > 0 ? wanted.map((id) => spRelativeId(id, home)) : null;
      if (!(await this.#update({ dcse }))) continue;
      agreed = new Set(wanted);
      break;
    }
    this.descendants = agreed;
  }

  async #update(attributes: Fields): Promise<boolean> {
    const response = await this.#ask({
      op: Operation.update,
      to: this.address,
      pc: { 'm2m:csr': attributes },
    });
    if (isSuccess(response.rsc)) return true;
    const cause = describe(response);
    if (cause !== this.#lastRefusal)
      this.core.logger.warn({ cause }, 'the IN-CSE refused an update of the registration');
    this.#lastRefusal = cause;
    return false;
  }

  #registrarRecord(): Resource | undefined {
    return registeredCse(this.core.tree, absoluteId(this.settings.id, this.core.home) ?? '');
  }

  async #saveRegistrarRecord(): Promise<void> {
    const { store, tree, typeRegistry, writer, logger } = this.core;
    const { id, url } = this.settings;
    // The record is complete without these, so a CSEBase that is closed to us does no harm.
    const base = await this.#ask({ op: Operation.retrieve, to: this.#base }).then(
      attributesIn,
      (): Fields => ({}),
    );
    const listed = (name: string): string[] | undefined =>
      asStrings(base[name]).length > 0 ? asStrings(base[name]) : undefined;
    const facts = { cb: this.#base, rr: true, poa: [url], csz: listed('csz'), srv: listed('srv') ?? ['3'] };
    const write = (): void => {
      const registrarRecord = this.#registrarRecord();
      if (registrarRecord) {
        const stale = Object.entries(facts).some(
          ([key, value]) => !isDeepStrictEqual(registrarRecord.attributes[key], value),
        );
        if (stale) writer.update(registrarRecord, facts, writer.gateway);
        return;
      }
      const name = id.slice(id.lastIndexOf('/') + 1);
      const rn = tree.child(tree.base, name) ? undefined : name;
      const given = { rn, csi: id, cst: INFRASTRUCTURE_NODE, ...facts };
      writer.create(
        tree.base,
        { definition: typeRegistry.get(ResourceType.remoteCse), given },
        writer.gateway,
      );
    };
    // A full disk must not take the uplink with it.
    await store
      .write(write)
      .catch((error: unknown) =>
        logger.warn({ cause: messageOf(error) }, 'the IN-CSE could not be mirrored'),
      );
  }

  #ask(request: RequestPrimitive): Promise<ResponsePrimitive> {
    const timeoutMs = Math.min(MAX_WAIT_MS, this.core.settings.routing.timeout * 1000);
    return this.transport.send(withRequestDefaults(request, this.core.home), timeoutMs);
  }
}
