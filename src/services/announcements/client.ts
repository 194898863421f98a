// The requests that create, update and delete one announced resource. Each is idempotent.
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
import { announcerRule, type IdFormatter, readerRules, idFormatterFor } from './announced-policy.js';
import { contentOf } from './content.js';

/** What announcements need of the uplink. */
export type Registrar = Pick<CseRouter, 'send' | 'registrationAddress' | 'checkRegistration'>;

export class AnnouncementClient {
  readonly #formatId: IdFormatter;

  constructor(
    private readonly core: Pick<Core, 'home' | 'logger' | 'authorizer' | 'tree' | 'typeRegistry'>,
    private readonly addresses: AnnouncementAddresses,
    private readonly registrar: Registrar,
  ) {
    this.#formatId = idFormatterFor(addresses.id, core.home);
  }

  /** The Create request for an announced resource, without its `to`. */
  creationOf(resource: Resource, policy?: string): RequestPrimitive {
    const kind = this.#announcedFormOf(resource);
    const content = {
      rn: resource.id,
      lnk: `${this.addresses.origin}/${resource.id}`,
      acpi: policy === undefined ? undefined : [policy],
      ...contentOf(this.core, resource, kind, this.#formatId),
    };
    const rcn = isInstance(resource) ? ResultContent.nothing : undefined;
    return { op: Operation.create, ty: resource.type + ANNOUNCED, rcn, pc: { [kind.root]: content } };
  }

  /** Creates below `parentPath`. False if that parent is missing. */
  async create(parentPath: string | undefined, creation: RequestPrimitive): Promise<boolean> {
    const response = await this.registrar.send({ ...creation, to: this.addresses.addressOf(parentPath) });
    return response.rsc === Status.conflict || wasFound(response);
  }

  async createRoot(): Promise<void> {
    const { origin, rootName, base } = this.addresses;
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

  /** False if the announced resource is missing. */
  async update(path: string, resource: Resource, policy: string): Promise<boolean> {
    const kind = this.#announcedFormOf(resource);
    const content = contentOf(this.core, resource, kind, this.#formatId);
    const to = this.addresses.addressOf(path);
    const change = (attributes: Fields): Promise<ResponsePrimitive> =>
      this.registrar.send({ op: Operation.update, to, pc: { [kind.root]: attributes } });
    const response = await this.registrar.send({ op: Operation.retrieve, to });
    if (!wasFound(response)) return false;
    const current = attributesIn(response);
    // Link the policy first, since the new attributes may be for fewer readers. An Update of acpi carries nothing else.
    if (!isDeepStrictEqual(asStrings(current.acpi).map(lastPartOf), [lastPartOf(policy)])) {
      const relinked = await change({ acpi: [policy] });
      // Some CSEs refuse to replace a deleted policy. Then delete the resource, since we cannot control access to it.
      if (relinked.rsc === Status.noPrivilege) return this.remove(path).then(() => false);
      requireSuccess(relinked);
    }
    for (const name of [...kind.always, ...kind.optional])
      if (current[name] !== undefined) content[name] ??= null;
    const changed = Object.entries(content).filter(
      ([name, value]) => !isDeepStrictEqual(current[name], value),
    );
    return changed.length === 0 || wasFound(await change(Object.fromEntries(changed)));
  }

  /** Writes an announced resource's policy, and returns its ID. It is an ordinary policy that any CSE can apply. */
  async writeReaders(path: string, resource: Resource): Promise<string> {
    try {
      return await this.#writePolicy(path, readerRules(this.core, resource, this.#formatId));
    } catch (error) {
      if (!(error instanceof RequestError && isFinal(error.status))) throw error;
      // The IN-CSE refused the new rules, and the old ones may permit more. Remove every reader instead.
      this.core.logger.warn({ copy: path, cause: error.message }, 'a copy gets no readers');
      return this.#writePolicy(path, [announcerRule(this.core.home, this.#formatId)]);
    }
  }

  async #writePolicy(path: string, acr: Fields[]): Promise<string> {
    const [parent, rn] = [this.#registration, this.addresses.readersName(path)];
    const pv = { acr };
    let response = await this.registrar.send({
      op: Operation.update,
      to: `${parent}/${rn}`,
      pc: { 'm2m:acp': { pv } },
    });
    if (!wasFound(response)) {
      const pc = { 'm2m:acp': { rn, pv, pvs: { acr: [announcerRule(this.core.home, this.#formatId)] } } };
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
    wasFound(await this.registrar.send({ op: Operation.delete, to: this.addresses.addressOf(path) }));
  }

  async removeReaders(path: string): Promise<void> {
    const to = `${this.#registration}/${this.addresses.readersName(path)}`;
    wasFound(await this.registrar.send({ op: Operation.delete, to }));
  }

  get #registration(): string {
    return this.registrar.registrationAddress ?? this.addresses.base;
  }

  #announcedFormOf(resource: Resource): AnnouncedAttributes & { root: string } {
    const { announce, shortName } = this.core.typeRegistry.of(resource);
    if (!announce) throw new Error(`a resource of type ${resource.type} is taken for announced`);
    return { ...announce, root: `${shortName}A` };
  }
}

/** IDs are compared by their last part, since a CSE may answer with another form than it was given. */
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
