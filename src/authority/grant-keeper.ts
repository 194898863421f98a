// Stores grants, and keeps every request from changing or borrowing one.
import { isDeepStrictEqual } from 'node:util';
import { isGrant } from '../authorization/grants.js';
import type { Core } from '../cse/core.js';
import { busy } from '../cse/gate.js';
import { Privilege } from '../policy/model.js';
import { badRequest, RequestError } from '../protocol/errors.js';
import { absoluteId, spRelativeId } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { formatTimestamp } from '../protocol/time.js';
import { type Fields, quote, textsOf } from '../protocol/value.js';
import type { Definition } from '../resources/definition.js';
import type { Change } from '../resources/editor.js';
import type { Resource } from '../store/resource.js';
import type { Server } from './servers.js';

/** The labels by which the IN-CSE finds grants. The gateway itself goes by the notes, which cannot be forged. */
export const Label = { grant: 'postern:grant', grantee: 'grantee:', server: 'server:' } as const;

const MOST_FOR_ONE_RESOURCE = 8;

export class GrantKeeper {
  /** How often grants have been ended early. What a server said before that may be the very thing to end. */
  revocations = 0;

  constructor(private readonly core: Core) {
    core.editor.onChange((change) => {
      this.#guard(change);
      if (change.kind !== 'deleted' || !isGrant(change.resource)) return;
      if (change.author !== 'expiry' && !change.author.gateway) this.revocations++;
    });
  }

  /**
   * False if there is no room for it, or if `revocations` is no longer what it was at the question. Other
   * originators' grants are never pushed out.
   */
  async keep(
    anchor: Resource,
    grantee: string,
    server: Server,
    acr: Fields[],
    until: number,
    revocations: number,
  ): Promise<boolean> {
    const { store, tree, editor, authorizer, settings, home, clock } = this.core;
    if (store.pendingWrites >= settings.limits.pendingWrites) throw busy('writes');
    const given = {
      et: formatTimestamp(until),
      lbl: [Label.grant, Label.grantee + spRelativeId(grantee, home), Label.server + server.name],
      pv: { acr },
      pvs: {
        acr: [
          { acor: this.#overseers(server), acop: Privilege.retrieve | Privilege.delete | Privilege.discover },
        ],
      },
    };
    const writing = store.write(() => {
      if (revocations !== this.revocations) return false;
      const parent = tree.at([anchor.serial, 0]);
      if (!parent || tree.lineageOf(parent).length > settings.limits.treeDepth) return false;
      const held = authorizer.grants.of(parent, grantee);
      const same = held.find(({ attributes }) => isDeepStrictEqual(attributes.pv, given.pv));
      const replaced = same ?? (held.length >= MOST_FOR_ONE_RESOURCE ? held[0] : undefined);
      if (replaced) editor.remove(replaced, editor.gateway);
      else if (authorizer.grants.count >= settings.authorization.maxGrants) return false;
      editor.create(parent, { definition: this.#definitionFor(grantee), given }, editor.gateway);
      return true;
    });
    // After a power cut the clock goes on from what was saved, which must not be before the grant began.
    const [kept] = await Promise.all([writing, clock.save()]);
    return kept;
  }

  async revoke(grants: readonly Resource[]): Promise<void> {
    const { store, records, editor } = this.core;
    await store.write(() => {
      this.revocations++;
      for (const grant of grants)
        if (records.resources.get(grant.serial)) editor.remove(grant, editor.gateway);
    });
  }

  /** Who may see and end a grant: this CSE, the IN-CSE with its admin, and the server that gave it. */
  #overseers({ name }: Server): string[] {
    const { home, settings } = this.core;
    const above = settings.upstream
      ? [settings.upstream.id, `${settings.upstream.id}/${settings.admin.originator}`]
      : [];
    return [home.id, ...above, name].filter((id) => absoluteId(id, home) !== undefined);
  }

  #definitionFor(grantee: string): Definition {
    const policy = this.core.catalog.get(ResourceType.accessControlPolicy);
    return {
      ...policy,
      settle(draft) {
        policy.settle?.(draft);
        draft.notes.grantee = grantee;
      },
    };
  }

  /** A throw here undoes the change. */
  #guard(change: Change): void {
    if (change.kind !== 'created' && change.kind !== 'updated') return;
    const { resource } = change;
    if (change.kind === 'updated' && isGrant(resource))
      throw new RequestError(Status.operationNotAllowed, 'a grant cannot be changed, only deleted');
    const { acpi, macp } = resource.attributes;
    if (!acpi && !macp) return;
    for (const link of [...textsOf(acpi), ...textsOf(macp)]) {
      const policy = this.core.tree.byId(link);
      if (policy && isGrant(policy)) throw badRequest(`${quote(link)} is a grant, which cannot be linked`);
    }
  }
}
