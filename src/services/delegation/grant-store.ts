// Stores grants, and refuses any request that would update one or link to one.
import { isDeepStrictEqual } from 'node:util';
import { granteeOf, isGrant } from '../../authorization/grant-index.js';
import type { Core } from '../../cse/core.js';
import { Privilege } from '../../policy/types.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { formatTimestamp } from '../../protocol/time.js';
import type { ResourceTypeDefinition } from '../../resources/resource-type.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Resource, ResourceNotes } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { asStrings, type Fields, quote } from '../../util/value.js';
import type { Server } from './allowed-servers.js';

/** The labels by which the IN-CSE finds grants. The gateway trusts only its internal record, as labels can be forged. */
export const Label = { grant: 'postern:grant', grantee: 'grantee:', server: 'server:' } as const;

const MAX_PER_RESOURCE = 8;

export type ShownToken = NonNullable<ResourceNotes['shownTokens']>[number];

export type GrantStoreCore = Pick<
  Core,
  | 'settings'
  | 'home'
  | 'authorizer'
  | 'store'
  | 'clock'
  | 'records'
  | 'tree'
  | 'typeRegistry'
  | 'writer'
  | 'writeUnlessBusy'
>;

/** What follows `prefix` in the first of a grant's labels that has it. */
export function labelValue({ lbl }: Readonly<Fields>, prefix: string): string {
  const label = asStrings(lbl).find((each) => each.startsWith(prefix));
  return label?.slice(prefix.length) ?? '';
}

/** The name of the server that gave a grant. */
export function serverOf({ attributes }: Resource): string {
  return labelValue(attributes, Label.server);
}

export class GrantStore {
  /** Counts revocations. An answer that predates one is not stored, since it could restore what was revoked. */
  revocations = 0;

  constructor(private readonly core: GrantStoreCore) {}

  onChange(change: Change): void {
    if (change.kind !== 'deleted' || !isGrant(change.resource)) return;
    if (change.author !== 'expiry' && !change.author.gateway) this.revocations++;
  }

  /**
   * Stores a grant. Returns false if there is no room, or if a revocation happened since the query. It never evicts
   * another originator's grant.
   */
  async save(
    grantParent: Resource,
    grantee: string,
    server: Server,
    acr: Fields[],
    until: number,
    revocations: number,
    shownTokens: ShownToken[],
  ): Promise<boolean> {
    const { writeUnlessBusy, tree, writer, authorizer, settings, home, clock } = this.core;

    const given = {
      et: formatTimestamp(until),
      lbl: [Label.grant, Label.grantee + spRelativeId(grantee, home), Label.server + server.name],
      pv: { acr },
      pvs: {
        acr: [
          {
            acor: this.#grantAdministrators(server),
            acop: Privilege.retrieve | Privilege.delete | Privilege.discover,
          },
        ],
      },
    };
    const writing = writeUnlessBusy(grantee, () => {
      if (revocations !== this.revocations) return false;
      const parent = tree.at([grantParent.serial, 0]);
      if (!parent || tree.lineageOf(parent).length > settings.limits.treeDepth) return false;
      const existing = authorizer.grants.of(parent, grantee);
      const same = existing.find(({ attributes }) => isDeepStrictEqual(attributes.pv, given.pv));
      const replaced = same ?? (existing.length >= MAX_PER_RESOURCE ? existing[0] : undefined);
      if (replaced) writer.remove(replaced, writer.gateway);
      else if (!this.#hasRoomFor(grantee)) return false;
      writer.create(parent, { definition: this.#definitionFor(grantee, shownTokens), given }, writer.gateway);
      return true;
    });
    // Save the clock too, so that after a power cut it cannot resume from before the grant began.
    const [saved] = await Promise.all([writing, clock.save()]);
    return saved;
  }

  /** The last quarter of `maxGrants` is kept for originators that hold few. */
  #hasRoomFor(grantee: string): boolean {
    const { grants } = this.core.authorizer;
    const { maxGrants } = this.core.settings.authorization;
    if (grants.count >= maxGrants) return false;
    if (grants.count < maxGrants * 0.75) return true;
    return grants.all().filter((grant) => granteeOf(grant) === grantee).length < maxGrants / 16;
  }

  async revoke(grants: readonly Resource[]): Promise<void> {
    const { store, records, writer } = this.core;
    await store.write(() => {
      this.revocations++;
      for (const grant of grants)
        if (records.resources.get(grant.serial)) writer.remove(grant, writer.gateway);
    });
  }

  /** Who may see and end a grant: this CSE, the IN-CSE with its admin, and the server that gave it. */
  #grantAdministrators({ name }: Server): string[] {
    const { home, settings } = this.core;
    const upstreamIds = settings.upstream
      ? [settings.upstream.id, `${settings.upstream.id}/${settings.admin.originator}`]
      : [];
    return [home.id, ...upstreamIds, name].filter((id) => absoluteId(id, home) !== undefined);
  }

  #definitionFor(grantee: string, shownTokens: ShownToken[]): ResourceTypeDefinition {
    const policy = this.core.typeRegistry.get(ResourceType.accessControlPolicy);
    return {
      ...policy,
      beforeSave(draft) {
        policy.beforeSave?.(draft);
        draft.notes.grantee = grantee;
        if (shownTokens.length > 0) draft.notes.shownTokens = shownTokens;
      },
    };
  }

  /** Refuses an Update of a grant, and a link to one. */
  checkChange(change: Change): void {
    if (change.kind !== 'created' && change.kind !== 'updated') return;
    const { resource } = change;
    if (change.kind === 'updated' && isGrant(resource))
      throw new RequestError(Status.operationNotAllowed, 'a grant cannot be changed, only deleted');
    const { acpi, macp } = resource.attributes;
    if (!acpi && !macp) return;
    for (const link of [...asStrings(acpi), ...asStrings(macp)]) {
      const policy = this.core.tree.byId(link);
      if (policy && isGrant(policy)) throw badRequest(`${quote(link)} is a grant, which cannot be linked`);
    }
  }
}
