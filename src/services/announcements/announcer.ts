// Hears each change inside its write, and notes which copies and cursors it concerns.
import { isDeepStrictEqual } from 'node:util';
import { isGrant } from '../../authorization/grant-index.js';
import type { Core } from '../../cse/core.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import { type Cursors, EVERY_INSTANCE } from '../../store/backlog/cursors.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { type AnnouncedCopies, UPLINK } from './announced-copies.js';
import { announcedPathOf, parentPathOf } from './announced-paths.js';
import { policiesOf } from './announced-policy.js';
import { announcedAttributesOf } from './content.js';
import type { Replicator } from './replicator.js';

export class Announcer {
  readonly #cursors: Cursors;

  constructor(
    private readonly core: Pick<
      Core,
      'store' | 'tree' | 'typeRegistry' | 'writer' | 'authorizer' | 'backlog'
    >,
    private readonly copies: AnnouncedCopies,
    private readonly replicator: Pick<Replicator, 'wake' | 'mayHaveSent' | 'onCursorMoved'>,
  ) {
    this.#cursors = core.backlog.cursorsOf(UPLINK);
  }

  /** New instances are not heard here: the cursor of their holder finds them. */
  onChange(change: Change): void {
    if (!isInstance(change.resource)) {
      this.#onOriginalChange(change);
      this.#onPolicyChange(change);
    } else if (change.kind === 'deleted' && change.author !== 'expiry')
      this.#onInstanceDeleted(change.resource);
  }

  #onInstanceDeleted(instance: Resource): void {
    const { parent, position, attributes } = instance;
    const cursor = this.#cursors.get(parent);
    const path = announcedPathOf(cursor && this.core.tree.parentOf(instance));
    if (!cursor || path === undefined || (position > cursor.allUpTo && attributes.at === undefined)) return;
    if (!this.replicator.mayHaveSent(instance)) return;
    this.copies.deletedReadings.append([path, this.#cursors.ranges.at(parent, position).epoch, position]);
    this.core.store.afterWrite(() => this.replicator.wake());
  }

  #onOriginalChange(change: Change): void {
    const { kind, resource } = change;
    const had =
      kind === 'created' ? undefined : announcedPathOf(kind === 'updated' ? change.before : resource);
    const has = kind === 'created' || kind === 'updated' ? announcedPathOf(resource) : undefined;
    if (had === undefined && has === undefined) return;
    // An import adds the instances later, and the next start takes it from there.
    if (!(kind === 'created' && change.author.imported)) this.#setCursor(resource, has !== undefined);
    if (had === has) {
      if (has !== undefined && kind === 'updated' && this.#concernsCopy(change))
        this.#mark(has, change.given.disr === undefined ? 'other' : 'access');
      return;
    }
    if (has !== undefined) {
      const { entries } = this.copies;
      entries.put(has, { id: resource.id, obsolete: entries.get(has) && true });
      this.#mark(has, 'other');
    }
    if (had === undefined) return;
    this.#mark(had, 'access');
    if (kind !== 'updated') return;
    // The copies below it go with it, so their originals must not claim to have any.
    const { tree, writer } = this.core;
    for (const child of tree.children(resource))
      if (parentPathOf(announcedPathOf(child) ?? '') === had)
        writer.update(child, { at: null }, writer.gateway);
  }

  /** The gateway itself updates some resources at every reading, in attributes that are not announced. */
  #concernsCopy({ resource, before }: Change & { kind: 'updated' }): boolean {
    const definition = this.core.typeRegistry.of(resource);
    const [now, then] = [resource, before].map((each) => [
      each.expires,
      announcedAttributesOf(each, definition),
    ]);
    return !isDeepStrictEqual(now, then);
  }

  #setCursor(holder: Resource, isAnnounced: boolean): void {
    const { tree, typeRegistry, store } = this.core;
    const cursor = this.#cursors.get(holder.serial);
    const takesAll = holder.notes?.replicated === true;
    // By the general type, since a flexContainer's instances are not announced.
    if (typeRegistry.get(holder.type).instanceType === undefined) return;
    if (isAnnounced && cursor && takesAll === (cursor.allUpTo === EVERY_INSTANCE)) return;
    if (!isAnnounced) this.#cursors.unfollow(holder.serial);
    else if (takesAll)
      this.#cursors.follow(holder, tree.pathOf(holder), {
        allUpTo: EVERY_INSTANCE,
        position: cursor?.delivered ?? 0,
      });
    // What was taken while the holder was replicated still goes.
    else
      this.#cursors.follow(holder, tree.pathOf(holder), { allUpTo: cursor ? (holder.tally?.last ?? 0) : 0 });
    store.afterWrite(() => this.replicator.onCursorMoved(holder));
  }

  /** A copy's readers follow the policies of its original, and those that it inherits. */
  #onPolicyChange(change: Change): void {
    const { resource } = change;
    if (change.kind === 'created') return;
    const policies = this.#policiesChangedBy(change).filter((policy) => !isGrant(policy));
    const ids = new Set(policies.map(({ id }) => id));
    if (ids.size > 0) {
      this.#markWhere((original) => {
        const { sources, skipped } = policiesOf(this.core, original);
        return (
          skipped.some((link) => ids.has(link)) || sources.some(({ policy }) => policy && ids.has(policy.id))
        );
      });
    }
    if (change.kind === 'updated' && (change.given.acpi !== undefined || change.given.cstn !== undefined)) {
      this.#markWhere((original) =>
        this.core.tree.lineageOf(original).some(({ serial }) => serial === resource.serial),
      );
    }
  }

  /** A policy ends with its parent, though its own removal may be reported only by a later sweep. */
  #policiesChangedBy(change: Change): Resource[] {
    const { resource } = change;
    if (resource.type === ResourceType.accessControlPolicy) return [resource];
    const movesEnd =
      change.kind === 'deleted' || (change.kind === 'updated' && change.before.expires !== resource.expires);
    return movesEnd ? [...this.core.tree.children(resource, ResourceType.accessControlPolicy)] : [];
  }

  #markWhere(affected: (original: Resource) => boolean): void {
    for (const { key: path } of this.copies.entries.entries()) {
      const original = this.copies.originalOf(path);
      if (original && affected(original)) this.#mark(path, 'access');
    }
  }

  /** At once, to hold back the readings that follow, and again when the change can be read. */
  #mark(path: string, kind: 'access' | 'other'): void {
    this.copies.markChanged(path, kind);
    this.core.store.afterWrite(() => {
      this.copies.markChanged(path, kind);
      this.replicator.wake();
    });
  }
}
