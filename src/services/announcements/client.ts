// The standard requests that make, change and remove one copy. Each can be repeated without harm.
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
import { announcedNameOf, CSE_BASE_ANNC } from '../../resources/types/announced.js';
import type { Resource } from '../../store/resource.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { RequestError } from '../../util/request-error.js';
import { asString, asStrings, type Fields } from '../../util/value.js';
import type { AnnouncementAddresses } from './addresses.js';
import { lastPartOf, parentPathOf } from './announced-paths.js';
import { announcerRule, type IdFormatter, readerRules, idFormatterFor } from './announced-policy.js';
import { digestOfCopy } from './batch-kinds.js';
import { contentOf } from './content.js';

/** What announcements need of the uplink. */
export type Registrar = Pick<CseRouter, 'send' | 'registrationAddress' | 'checkRegistration'>;

const REMEMBERED_COPIES = 256;

/** For one session. It remembers what it has sent lately, so that a further change to a copy takes one request. */
export class AnnouncementClient {
  readonly #formatId: IdFormatter;
  readonly #policies = new BoundedCache<string, { id: string; acr: Fields[] }>(REMEMBERED_COPIES);
  readonly #contents = new BoundedCache<string, Fields>(REMEMBERED_COPIES);

  /**
   * `labelsOf` gives the labels that a copy gets beside its original's. `readingsInFlight` settles once the readings
   * that have been sent to a copy are answered.
   */
  constructor(
    private readonly core: Pick<Core, 'home' | 'logger' | 'authorizer' | 'tree' | 'typeRegistry'>,
    private readonly addresses: AnnouncementAddresses,
    private readonly registrar: Registrar,
    private readonly signal: AbortSignal,
    private readonly labelsOf: (original: Resource) => string[],
    private readonly readingsInFlight: (original: Resource) => Promise<unknown>,
  ) {
    this.#formatId = idFormatterFor(addresses.id, core.home);
  }

  digestOf(original: Resource): number {
    return digestOfCopy(this.#contentOf(original), { acr: readerRules(this.core, original, this.#formatId) });
  }

  forget(path: string): void {
    this.#policies.delete(path);
    this.#contents.delete(path);
  }

  /** Undefined if there is no such copy. */
  async retrieve(path: string): Promise<Fields | undefined> {
    const response = await this.#send({ op: Operation.retrieve, to: this.addresses.addressOf(path) });
    return wasFound(response) ? attributesIn(response) : undefined;
  }

  /** Like `retrieve`, but `hidden` if the holder's copy has `disr`, which refuses all use of its readings. */
  async retrieveReading(path: string): Promise<Fields | 'hidden' | undefined> {
    try {
      return await this.retrieve(path);
    } catch (error) {
      if (error instanceof RequestError && error.status === Status.operationNotAllowed) return 'hidden';
      throw error;
    }
  }

  /** False if the copy above it is missing. */
  async create(path: string, original: Resource, policy: string): Promise<boolean> {
    const content = { rn: original.id, acpi: [policy], ...this.#contentOf(original) };
    const response = await this.#create(parentPathOf(path), original, content);
    // An earlier attempt has got through after all. The next will bring that copy up to date.
    if (response.rsc === Status.conflict) throw unreachable(describe(response));
    return wasFound(response);
  }

  /** False if the name is taken. Throws a 4004 if the holder's copy is missing. */
  async createReading(path: string, name: string, instance: Resource, content: Fields): Promise<boolean> {
    const attributes = { rn: name, et: formatTimestamp(NEVER), ...content };
    const response = await this.#create(path, instance, attributes, ResultContent.nothing);
    if (response.rsc !== Status.conflict) requireSuccess(response);
    return response.rsc !== Status.conflict;
  }

  async createRoot(): Promise<void> {
    const { origin, rootName, base } = this.addresses;
    const cbA = {
      rn: rootName,
      lnk: `${origin}/${this.core.home.name}`,
      et: formatTimestamp(NEVER),
      srv: [...RELEASES],
    };
    const response = await this.#send({
      op: Operation.create,
      to: base,
      ty: CSE_BASE_ANNC,
      pc: { 'm2m:cbA': cbA },
    });
    if (response.rsc !== Status.conflict) requireSuccess(response);
  }

  /** False if the copy is missing. */
  async update(path: string, original: Resource, policy: string): Promise<boolean> {
    const definition = this.core.typeRegistry.of(original);
    const content = this.#contentOf(original);
    const to = this.addresses.addressOf(path);
    const change = (attributes: Fields): Promise<ResponsePrimitive> =>
      this.#send({ op: Operation.update, to, pc: { [announcedNameOf(definition)]: attributes } });
    const there = this.#contents.get(path) ?? (await this.retrieve(path));
    this.#contents.delete(path);
    if (!there) return false;
    // The policy goes first, since the new attributes may have fewer readers. An Update of acpi must carry nothing
    // else. Only the last parts are compared, since a CSE may answer with another spelling of an ID.
    if (!isDeepStrictEqual(asStrings(there.acpi).map(lastPartOf), [lastPartOf(policy)])) {
      const relinked = await change({ acpi: [policy] });
      // Some CSEs let nobody replace a policy that is gone. A copy that we cannot govern must not stay.
      if (relinked.rsc === Status.noPrivilege) return this.remove(path).then(() => false);
      requireSuccess(relinked);
    }
    const { always = [], optional = [] } = definition.announce ?? {};
    const removed = [...always, ...optional].flatMap((name) =>
      there[name] === undefined ? [] : [[name, null] as const],
    );
    const changed = Object.entries({ ...Object.fromEntries(removed), ...content }).filter(
      ([name, value]) => !isDeepStrictEqual(there[name], value),
    );
    // Turning `disr` off deletes the copy's readings. One that was taken under it and arrived later would be readable.
    if (there.disr === true && content.disr !== true) await this.readingsInFlight(original);
    if (changed.length > 0 && !wasFound(await change(Object.fromEntries(changed)))) return false;
    this.#contents.set(path, { ...content, acpi: [policy] });
    return true;
  }

  /** Writes the policy that governs a copy, and gives its ID. It is an ordinary one, which any CSE can apply. */
  async writeReaders(path: string, original: Resource): Promise<string> {
    const acr = readerRules(this.core, original, this.#formatId);
    const known = this.#policies.get(path);
    if (known && isDeepStrictEqual(known.acr, acr)) return known.id;
    try {
      const id = await this.#writePolicy(path, acr);
      this.#policies.set(path, { id, acr });
      return id;
    } catch (error) {
      this.#policies.delete(path);
      if (this.signal.aborted || !(error instanceof RequestError && isFinal(error.status))) throw error;
      // The rules that it has may be wider than those that it will not take.
      this.core.logger.warn({ copy: path, cause: error.message }, 'a copy gets no readers');
      return this.#writePolicy(path, [announcerRule(this.core.home, this.#formatId)]);
    }
  }

  /** False if the copy was not there. */
  async remove(path: string): Promise<boolean> {
    this.forget(path);
    return wasFound(await this.#send({ op: Operation.delete, to: this.addresses.addressOf(path) }));
  }

  /** False if the copy's policy was not there. */
  async removeReaders(path: string): Promise<boolean> {
    const to = `${this.#registration}/${this.addresses.readersName(path)}`;
    return wasFound(await this.#send({ op: Operation.delete, to }));
  }

  async #writePolicy(path: string, acr: Fields[]): Promise<string> {
    const [parent, rn] = [this.#registration, this.addresses.readersName(path)];
    const pv = { acr };
    let response = await this.#send({
      op: Operation.update,
      to: `${parent}/${rn}`,
      pc: { 'm2m:acp': { pv } },
    });
    if (!wasFound(response)) {
      const pc = { 'm2m:acp': { rn, pv, pvs: { acr: [announcerRule(this.core.home, this.#formatId)] } } };
      response = await this.#send({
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

  #create(
    above: string | undefined,
    original: Resource,
    attributes: Fields,
    rcn?: number,
  ): Promise<ResponsePrimitive> {
    const content = { ...attributes, lnk: `${this.addresses.origin}/${original.id}` };
    const pc = { [announcedNameOf(this.core.typeRegistry.of(original))]: content };
    return this.#send({
      op: Operation.create,
      to: this.addresses.addressOf(above),
      ty: original.type + ANNOUNCED,
      rcn,
      pc,
    });
  }

  #contentOf(original: Resource): Fields {
    const content = contentOf(this.core, original, this.#formatId);
    const labels = this.labelsOf(original);
    return labels.length === 0 ? content : { ...content, lbl: [...asStrings(content.lbl), ...labels] };
  }

  #send(request: RequestPrimitive): Promise<ResponsePrimitive> {
    return this.signal.aborted
      ? Promise.reject(unreachable('the session has ended'))
      : this.registrar.send(request);
  }

  get #registration(): string {
    return this.registrar.registrationAddress ?? this.addresses.base;
  }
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
