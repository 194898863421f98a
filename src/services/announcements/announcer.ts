// Queues a message to the IN-CSE for each change to an announced resource, inside the change's write.
import { isGrant } from '../../authorization/grant-index.js';
import type { Core } from '../../cse/core.js';
import type { DropReason } from '../../network/outbox/drop-counter.js';
import type { DeliveryResult, OutboxMessage, QueueKey } from '../../network/outbox/message.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import { messageOf } from '../../protocol/errors.js';
import { Operation, type RequestPrimitive } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import { isInstance, type Resource } from '../../store/resource.js';
import type { AnnouncementAddresses } from './addresses.js';
import { announcedPathOf, parentPathOf } from './announced-paths.js';
import { policiesOf } from './announced-policy.js';
import { AnnouncementClient, type Registrar } from './client.js';
import { AnnouncementSyncState, needsSync } from './sync-state.js';
import { AnnouncementSynchronizer, type SyncPoint } from './synchronizer.js';

export const ANNOUNCEMENT = 'announcement';
/** The target is not the IN-CSE's ID, so that queued messages survive a change of `upstream`. */
const ANNOUNCEMENT_QUEUE: QueueKey = { kind: ANNOUNCEMENT, target: 'upstream' };
const ENTRIES_PER_WRITE = 200;
/** The wait before resyncing after a dropped message. Resyncing at once would only overflow the outbox again. */
const RESYNC_DELAY_MS = 60_000;

export class Announcer {
  readonly #syncState: AnnouncementSyncState;
  readonly #client: AnnouncementClient;
  readonly #synchronizer: AnnouncementSynchronizer;
  #resyncs: Promise<void> = Promise.resolve();
  #resyncTimer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly core: Pick<
      Core,
      'home' | 'logger' | 'authorizer' | 'store' | 'clock' | 'tree' | 'typeRegistry' | 'writer'
    >,
    private readonly outbox: Outbox,
    addresses: AnnouncementAddresses,
    registrar: Registrar,
  ) {
    this.#syncState = new AnnouncementSyncState(core.store);
    this.#client = new AnnouncementClient(core, addresses, registrar);
    this.#synchronizer = new AnnouncementSynchronizer(core, this.#syncState, this.#client);
  }

  /** The settings may have changed, or the gateway may have died just after registering again. */
  start(): void {
    this.resync('all');
  }

  deliver(message: OutboxMessage): Promise<DeliveryResult> {
    return this.#synchronizer.carry(message);
  }

  onDropped({ kind }: QueueKey, reason: DropReason): void {
    if (kind !== ANNOUNCEMENT || (reason !== 'overflow' && reason !== 'expired') || this.#closed) return;
    this.#resyncTimer ??= setTimeout(() => {
      this.#resyncTimer = undefined;
      this.resync('behind');
    }, RESYNC_DELAY_MS).unref();
  }

  onChange(change: Change): void {
    if (isInstance(change.resource)) return this.#onInstanceChange(change);
    this.#onOriginalChange(change);
    this.#onPolicyChange(change);
  }

  /** Queues the announced resources again: all of them, or those not in sync, whose messages may have been dropped. */
  resync(which: 'behind' | 'all'): void {
    this.#resyncs = this.#resyncs
      .then(() => this.#resync(which))
      .catch((error: unknown) =>
        this.core.logger.warn({ cause: messageOf(error) }, 'announcements were not reviewed'),
      );
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#resyncTimer);
    await this.#resyncs;
  }

  async #resync(which: 'behind' | 'all'): Promise<void> {
    const { entries } = this.#syncState;
    const paths = [...entries.entries()]
      .filter(({ value }) => which === 'all' || needsSync(value))
      .map(({ key }) => key);
    while (paths.length > 0 && !this.#closed) {
      const slice = paths.splice(0, ENTRIES_PER_WRITE);
      await this.core.store.write(() => {
        for (const path of slice) {
          const entry = entries.get(path);
          if (entry) this.#markDirty(path, entry.id);
        }
      });
    }
  }

  #onInstanceChange(change: Change): void {
    const { resource } = change;
    // Expiry needs no message, since the announced instance has the same expiration time.
    if (resource.attributes.at === undefined || (change.kind === 'deleted' && change.author === 'expiry'))
      return;
    const path = this.core.typeRegistry.of(resource).announce
      ? announcedPathOf(this.core.tree.parentOf(resource))
      : undefined;
    if (path === undefined) return;
    // An imported instance is not queued. It is sent if its container has to be announced again.
    if (change.kind === 'created' && change.author.gateway) return;
    // Queue the content itself, since the container may have evicted the instance by the time that it is sent.
    if (change.kind === 'created')
      this.#enqueue(this.#client.creationOf(resource), path, resource.position - 1);
    else
      this.#enqueue(
        { op: Operation.delete, to: resource.id },
        path,
        this.core.tree.parentOf(resource)?.tally?.last,
      );
  }

  #onOriginalChange(change: Change): void {
    const { resource } = change;
    const oldPath =
      change.kind === 'created'
        ? undefined
        : announcedPathOf(change.kind === 'updated' ? change.before : resource);
    const newPath =
      change.kind === 'created' || change.kind === 'updated' ? announcedPathOf(resource) : undefined;
    const path = newPath ?? oldPath;
    if (path === undefined) return;
    this.#markDirty(path, resource.id, oldPath === undefined);
    if (change.kind !== 'updated' || newPath !== undefined) return;
    // De-announcing deletes the announced children too, so clear `at` on their originals.
    const { tree, writer } = this.core;
    for (const child of tree.children(resource))
      if (parentPathOf(announcedPathOf(child) ?? '') === path)
        writer.update(child, { at: null }, writer.gateway);
  }

  /** Resyncs the announced resources whose originals link or inherit a policy that has changed. */
  #onPolicyChange(change: Change): void {
    const { resource } = change;
    if (change.kind === 'created') return;
    if (resource.type === ResourceType.accessControlPolicy) {
      if (isGrant(resource)) return;
      this.#markWhere((original) => {
        const { sources, skipped } = policiesOf(this.core, original);
        return skipped.includes(resource.id) || sources.some(({ policy }) => policy?.id === resource.id);
      });
    } else if (change.kind === 'updated' && change.given.acpi !== undefined) {
      this.#markWhere((original) =>
        this.core.tree.lineageOf(original).some(({ serial }) => serial === resource.serial),
      );
    }
  }

  #markWhere(affected: (original: Resource) => boolean): void {
    for (const { key: path, value } of this.#syncState.entries.entries()) {
      const original = this.core.tree.byId(value.id);
      if (original && affected(original)) this.#markDirty(path, value.id);
    }
  }

  #markDirty(path: string, id: string, isNew = false): void {
    this.#syncState.markDirty(path, id, isNew);
    this.#enqueue({ op: Operation.update }, path, this.core.tree.byId(id)?.tally?.last, path);
  }

  #enqueue(request: RequestPrimitive, path: string, last = 0, series?: string): void {
    const note = { path, last, time: this.core.clock.now() } satisfies SyncPoint;
    this.outbox.enqueue(ANNOUNCEMENT_QUEUE, { request, note, series });
  }
}
