// Checks the type of a group's members on other CSEs (TS-0004 clause 7.4.13.2.1).
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import type { Router } from '../../cse/router.js';
import { readAddress } from '../../protocol/address.js';
import { messageOf } from '../../protocol/errors.js';
import { spRelativeId } from '../../protocol/identifiers.js';
import { Operation } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
import { registeredAe } from '../../resources/find-registration.js';
import type { TypeExtension } from '../../resources/resource-type.js';
import { type Fit, fitOf, MIXED, type RemoteFits } from '../../resources/types/group.js';
import { RequestError } from '../../util/request-error.js';
import { asNumber, asStrings, type Fields, isFields, quote } from '../../util/value.js';

const AT_ONCE = 8;
/** For all of one group's members. Those not reached by then stay unchecked. */
const TIMEOUT_MS = 3000;
const VIRTUAL = /^(.*?)(?:\/(fopt|la|ol))?$/s;

export class RemoteMembers implements Feature {
  readonly fits: RemoteFits = new WeakMap();
  #recheck: Promise<void> | undefined;
  #isRequested = false;
  #isClosed = false;

  constructor(
    private readonly core: Pick<
      Core,
      'tree' | 'typeRegistry' | 'writer' | 'store' | 'home' | 'logger' | 'settings'
    >,
    private readonly router: Router,
  ) {}

  readonly hooks: TypeExtension = {
    type: ResourceType.group,
    beforeTransaction: ({ current, given, author }) => {
      const attributes = { ...current?.attributes, ...given };
      if (given.mid === undefined || this.#toCheck(attributes).length === 0) return undefined;
      return this.#check(attributes, author.admin ? undefined : author.id).then(({ fits, refused }) => {
        if (refused !== undefined && this.core.settings.compatibility.dialect === 'strict')
          throw new RequestError(
            Status.receiverHasNoPrivilege,
            `the member ${quote(refused)} cannot be retrieved`,
          );
        this.fits.set(given, fits);
        return {};
      });
    },
  };

  /** Checks the groups whose members could not all be reached. Call when a link comes up. */
  recheck(): void {
    this.#isRequested = true;
    this.#recheck ??= this.#recheckAll()
      .catch((error: unknown) =>
        this.core.logger.error({ cause: messageOf(error) }, 'group members were not checked'),
      )
      .finally(() => (this.#recheck = undefined));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#recheck;
  }

  async #recheckAll(): Promise<void> {
    const { tree, store } = this.core;
    while (this.#isRequested && !this.#isClosed) {
      this.#isRequested = false;
      for (const group of tree.ofType(ResourceType.group)) {
        if (group?.attributes.mtv !== false || this.#isClosed) continue;
        const { fits } = await this.#check(group.attributes, group.creator);
        if (fits.size > 0) await store.write(() => this.#apply(group.serial, group.revision, fits));
      }
    }
  }

  #apply(serial: number, revision: number, fits: ReadonlyMap<string, Fit>): void {
    const { tree, writer, store } = this.core;
    const group = tree.at([serial, 0]);
    if (group?.revision !== revision) return;
    const given = { mid: group.attributes.mid };
    this.fits.set(given, fits);
    try {
      store.savepoint(() => writer.update(group, given, writer.gateway));
    } catch (error) {
      if (!(error instanceof RequestError) || error.status !== Status.memberTypeInconsistent) throw error;
      writer.remove(group, writer.gateway);
    }
  }

  #toCheck({ mt, mid }: Fields): string[] {
    if ((mt ?? MIXED) === MIXED) return [];
    return [...new Set(asStrings(mid))].filter(
      (member) => readAddress(member, this.core.home)?.local === false,
    );
  }

  /** Asks as the writer if that is an AE of this CSE, and then as the gateway. */
  async #check(
    group: Fields,
    writer: string | undefined,
  ): Promise<{ fits: Map<string, Fit>; refused?: string }> {
    const { tree, home } = this.core;
    const askers =
      writer !== undefined && registeredAe(tree, writer) ? [spRelativeId(writer, home), home.id] : [home.id];
    const outcome: { fits: Map<string, Fit>; refused?: string } = { fits: new Map() };
    const members = this.#toCheck(group).values();
    const end = performance.now() + TIMEOUT_MS;
    const work = async (): Promise<void> => {
      for (const member of members) {
        let fit;
        for (const from of askers) if ((fit = await this.#ask(member, from, group, end)) !== 'refused') break;
        if (fit === 'refused') outcome.refused = member;
        else if (fit) outcome.fits.set(member, fit);
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    return outcome;
  }

  /** Undefined if the answer does not tell. */
  async #ask(member: string, from: string, group: Fields, end: number): Promise<Fit | 'refused' | undefined> {
    const [, to = '', virtual] = VIRTUAL.exec(member) ?? [];
    const left = Math.floor(end - performance.now());
    if (left <= 0 || /\/\.\.?(\/|$)|[#?]/.test(to)) return undefined;
    const request = { op: Operation.retrieve, to, fr: from, rqi: randomId('m'), rvi: '3' };
    const response = await this.router.send(request, left).catch(() => undefined);
    if (response?.rsc === Status.noPrivilege) return 'refused';
    const [shown] = response?.rsc === Status.ok && isFields(response.pc) ? Object.values(response.pc) : [];
    // A 4004 may only mean that a CSE on the way has no route yet, so it costs no member its place.
    if (!isFields(shown)) return undefined;
    const type = asNumber(virtual === 'fopt' ? shown.mt : shown.ty);
    if (type === undefined) return undefined;
    if (virtual === undefined || virtual === 'fopt')
      return fitOf(group, type, virtual ? shown.spty : (shown.cnd ?? shown.mgd));
    const { typeRegistry } = this.core;
    return typeRegistry.types.includes(type)
      ? fitOf(group, typeRegistry.get(type).instanceType, undefined)
      : undefined;
  }
}
