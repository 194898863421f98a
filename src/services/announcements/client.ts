// The requests that make, change and remove one copy. Each can be repeated without harm.
import { isDeepStrictEqual } from 'node:util';
import type { Core } from '../../cse/core.js';
import { isFinal } from '../../network/outbox/message.js';
import { RequestError, unreachable } from '../../protocol/errors.js';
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
import { type Fields, asString, asStrings } from '../../protocol/value.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { attributesIn, describe } from '../../network/routing/next-hop.js';
import { contentOf } from './content.js';
import { BASE_COPY, type AnnounceableType, KINDS } from './announceable-types.js';
import { announcerRule, readerRules, type IdFormatter, spellingFor } from './announced-policy.js';
import type { AnnouncementAddresses } from './addresses.js';

/** What announcements need of the uplink. */
export interface Registrar {
  /** Rejects if no answer comes. */
  send(request: RequestPrimitive): Promise<ResponsePrimitive>;
  /** The address of this gateway's `<remoteCSE>`. */
  registration(): string;
  /** Has the registration checked. */
  check(): void;
}

export class AnnouncementClient {
  readonly #spell: IdFormatter;

  constructor(
    private readonly core: Core,
    private readonly site: AnnouncementAddresses,
    private readonly registrar: Registrar,
  ) {
    this.#spell = spellingFor(site.id, core.home);
  }

  /** The Create of a copy, still without its `to`. */
  creationOf(resource: Resource, policy?: string): RequestPrimitive {
    const kind = kindOf(resource);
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
      ty: BASE_COPY,
      pc: { 'm2m:cbA': cbA },
    });
    if (response.rsc !== Status.conflict) requireSuccess(response);
  }

  /** False if the copy is missing. */
  async update(path: string, resource: Resource, policy: string): Promise<boolean> {
    const kind = kindOf(resource);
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
    const [parent, rn] = [this.registrar.registration(), this.site.readersName(path)];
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
    this.registrar.check();
    throw unreachable('the IN-CSE has forgotten this gateway');
  }

  async remove(path: string): Promise<void> {
    wasFound(await this.registrar.send({ op: Operation.delete, to: this.site.addressOf(path) }));
  }

  async removeReaders(path: string): Promise<void> {
    const to = `${this.registrar.registration()}/${this.site.readersName(path)}`;
    wasFound(await this.registrar.send({ op: Operation.delete, to }));
  }
}

function kindOf({ type }: Resource): AnnounceableType {
  const kind = KINDS.get(type);
  if (!kind) throw new Error(`a resource of type ${type} is taken for announced`);
  return kind;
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
