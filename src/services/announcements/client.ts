// The requests that make, change and remove one copy. Each can be repeated without harm.
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../../cse/core.js';
import { isFinal } from '../../network/outbox/message.js';
import type { CseRouter } from '../../network/routing/cse-router.js';
import { attributesIn, describe } from '../../network/routing/next-hop.js';
import { unreachable } from '../../protocol/errors.js';
import {
  Operation,
  RELEASES,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../protocol/primitive.js';
import { ResultContent } from '../../protocol/request.js';
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { formatTimestamp, NEVER } from '../../protocol/time.js';
import type { AnnouncedAttributes } from '../../resources/resource-type.js';
import { CSE_BASE_ANNC } from '../../resources/types/announced.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { asString, asStrings, type Fields } from '../../util/value.js';
import type { AnnouncementAddresses } from './addresses.js';
import { announcerRule, type IdFormatter, readerRules, spellingFor } from './announced-policy.js';
import { contentOf } from './content.js';

/** What announcements need of the uplink. */
export type Registrar = Pick<CseRouter, 'send' | 'registrationAddress' | 'checkRegistration'>;

export class AnnouncementClient {
  readonly #spell: IdFormatter;

  constructor(
    private readonly core: Pick<Core, 'home' | 'logger' | 'authorizer' | 'tree' | 'typeRegistry'>,
    private readonly site: AnnouncementAddresses,
    private readonly registrar: Registrar,
  ) {
    this.#spell = spellingFor(site.id, core.home);
  }

  /** The Create of a copy, still without its `to`. */
  creationOf(resource: Resource, policy?: string): RequestPrimitive {
    const kind = this.#announcedFormOf(resource);
    const content = {
      rn: resource.id,
      lnk: `${this.site.origin}/${resource.id}`,
      acpi: policy === undefined ? undefined : [policy],
      ...contentOf(this.core, resource, kind, this.#spell),
    };
    const rcn = isInstance(resource) ? ResultContent.nothing : undefined;
    return { op: Operation.create, ty: resource.type + ANNOUNCED, rcn, pc: { [kind.root]: content } };
  }

  /** Below the copy at `above`. False if that is missing. */
  async create(above: string | undefined, creation: RequestPrimitive): Promise<boolean> {
    const response = await this.registrar.send({ ...creation, to: this.site.addressOf(above) });
    return response.rsc === Status.conflict || wasFound(response);
  }

  async createRoot(): Promise<void> {
    const { origin, rootName, base } = this.site;
    const cbA = {
      rn: rootName,
      lnk: `${origin}/${this.core.home.name}`,
      et: formatTimestamp(NEVER),
      srv: [...RELEASES],
    };
    const response = await this.registrar.send({
      op: Operation.create,
      to: base,
      ty: CSE_BASE_ANNC,
      pc: { 'm2m:cbA': cbA },
    });
    if (response.rsc !== Status.conflict) requireSuccess(response);
  }

  /** False if the copy is missing. */
  async update(path: string, resource: Resource, policy: string): Promise<boolean> {
    const kind = this.#announcedFormOf(resource);
    const content = contentOf(this.core, resource, kind, this.#spell);
    const to = this.site.addressOf(path);
    const change = (attributes: Fields): Promise<ResponsePrimitive> =>
      this.registrar.send({ op: Operation.update, to, pc: { [kind.root]: attributes } });
    const response = await this.registrar.send({ op: Operation.retrieve, to });
    if (!wasFound(response)) return false;
    const there = attributesIn(response);
    // First, since the rest may be for fewer eyes. An Update of acpi must carry nothing else.
    if (!isDeepStrictEqual(asStrings(there.acpi).map(lastPartOf), [lastPartOf(policy)])) {
      const relinked = await change({ acpi: [policy] });
      // Some CSEs let nobody replace a policy that is gone. A copy that we cannot govern must not stay.
      if (relinked.rsc === Status.noPrivilege) return this.remove(path).then(() => false);
      requireSuccess(relinked);
    }
    for (const name of [...kind.always, ...kind.optional])
      if (there[name] !== undefined) content[name] ??= null;
    const changed = Object.entries(content).filter(([name, value]) => !isDeepStrictEqual(there[name], value));
    return changed.length === 0 || wasFound(await change(Object.fromEntries(changed)));
  }

  /** Writes the policy that governs a copy, and gives its ID. It is an ordinary one, which any CSE can apply. */
  async writeReaders(path: string, resource: Resource): Promise<string> {
    try {
      return await this.#writePolicy(path, readerRules(this.core, resource, this.#spell));
    } catch (error) {
      if (!(error instanceof RequestError && isFinal(error.status))) throw error;
      // The rules that it has may be wider than those that it will not take.
      this.core.logger.warn({ copy: path, cause: error.message }, 'a copy gets no readers');
      return this.#writePolicy(path, [announcerRule(this.core.home, this.#spell)]);
    }
  }

  async #writePolicy(path: string, acr: Fields[]): Promise<string> {
    const [parent, rn] = [this.#registration, this.site.readersName(path)];
    const pv = { acr };
    let response = await this.registrar.send({
      op: Operation.update,
      to: `${parent}/${rn}`,
      pc: { 'm2m:acp': { pv } },
    });
    if (!wasFound(response)) {
      const pc = { 'm2m:acp': { rn, pv, pvs: { acr: [announcerRule(this.core.home, this.#spell)] } } };
      response = await this.registrar.send({
        op: Operation.create,
        to: parent,
        ty: ResourceType.accessControlPolicy,
        pc,
      });
    }
    if (wasFound(response)) return asString(attributesIn(response).ri) ?? `${parent}/${rn}`;
    this.registrar.checkRegistration();
    throw unreachable('the IN-CSE has forgotten this gateway');
  }

  async remove(path: string): Promise<void> {
    wasFound(await this.registrar.send({ op: Operation.delete, to: this.site.addressOf(path) }));
  }

  async removeReaders(path: string): Promise<void> {
    const to = `${this.#registration}/${this.site.readersName(path)}`;
    wasFound(await this.registrar.send({ op: Operation.delete, to }));
  }

  get #registration(): string {
    return this.registrar.registrationAddress ?? this.site.base;
  }

  #announcedFormOf(resource: Resource): AnnouncedAttributes & { root: string } {
    const { announce, shortName } = this.core.typeRegistry.of(resource);
    if (!announce) throw new Error(`a resource of type ${resource.type} is taken for announced`);
    return { ...announce, root: `${shortName}A` };
  }
}

/** A CSE may answer with another spelling of an ID than it was given. */
function lastPartOf(address: string): string {
  return address.slice(address.lastIndexOf('/') + 1);
}

/** False for a 4004. Throws for any other failure. */
function wasFound(response: ResponsePrimitive): boolean {
  if (response.rsc !== Status.notFound) requireSuccess(response);
  return response.rsc !== Status.notFound;
}

function requireSuccess(response: ResponsePrimitive): void {
  if (!isSuccess(response.rsc))
    throw new RequestError(response.rsc, `the IN-CSE answered ${describe(response)}`);
}
