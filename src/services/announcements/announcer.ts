// Hears each change inside its write, and has the outbox tell the IN-CSE of those that touch a copy.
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
import { governanceOf } from './announced-policy.js';
import { AnnouncementClient, type Registrar } from './client.js';
import { AnnouncementSyncState, needsSync } from './sync-state.js';
import { AnnouncementSynchronizer, type SyncPoint } from './synchronizer.js';

export const ANNOUNCEMENT = 'announcement';
/** Not the IN-CSE's ID, so that what waits follows a change of `upstream`. */
const ADDRESSEE: QueueKey = { kind: ANNOUNCEMENT, target: 'upstream' };
const ENTRIES_PER_WRITE = 200;
/** After a loss. At once, the new messages would only push others out of a full outbox. */
const REVIEW_DELAY_MS = 60_000;

export class Announcer {
  readonly #ledger: AnnouncementSyncState;
  readonly #remote: AnnouncementClient;
  readonly #synchronizer: AnnouncementSynchronizer;
  #reviews: Promise<void> = Promise.resolve();
  #later: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly core: Pick<
      Core,
      'home' | 'logger' | 'authorizer' | 'store' | 'clock' | 'tree' | 'typeRegistry' | 'writer'
    >,
    private readonly outbox: Outbox,
    site: AnnouncementAddresses,
    registrar: Registrar,
  ) {
    this.#ledger = new AnnouncementSyncState(core.store);
    this.#remote = new AnnouncementClient(core, site, registrar);
    this.#synchronizer = new AnnouncementSynchronizer(core, this.#ledger, this.#remote);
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
    this.#later ??= setTimeout(() => {
      this.#later = undefined;
      this.resync('behind');
    }, REVIEW_DELAY_MS).unref();
  }

  onChange(change: Change): void {
    if (isInstance(change.resource)) return this.#hearInstance(change);
    this.#hearOriginal(change);
    this.#onPolicyChange(change);
  }

  /** Posts again the copies that are behind, in case the outbox has dropped their messages, or else all. */
  resync(which: 'behind' | 'all'): void {
    this.#reviews = this.#reviews
      .then(() => this.#resync(which))
      .catch((error: unknown) =>
        this.core.logger.warn({ cause: messageOf(error) }, 'announcements were not reviewed'),
      );
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#later);
    await this.#reviews;
  }

  async #resync(which: 'behind' | 'all'): Promise<void> {
    const { entries } = this.#ledger;
    const paths = [...entries.entries()]
      .filter(({ value }) => which === 'all' || needsSync(value))
      .map(({ key }) => key);
    while (paths.length > 0 && !this.#closed) {
      const slice = paths.splice(0, ENTRIES_PER_WRITE);
      await this.core.store.write(() => {
        for (const path of slice) {
          const entry = entries.get(path);
          if (entry) this.#mark(path, entry.id);
        }
      });
    }
  }

  #hearInstance(change: Change): void {
    const { resource } = change;
    // A copy has the expiration time too, and goes by itself.
    if (resource.attributes.at === undefined || (change.kind === 'deleted' && change.author === 'expiry'))
      return;
    const path = this.core.typeRegistry.of(resource).announce
      ? announcedPathOf(this.core.tree.parentOf(resource))
      : undefined;
    if (path === undefined) return;
    // An imported one is no news. If its container's copy has to be made, it goes with that.
    if (change.kind === 'created' && change.author.gateway) return;
    // The content goes into the outbox, since the container may have made room by the time that it is sent.
    if (change.kind === 'created') this.#post(this.#remote.creationOf(resource), path, resource.position - 1);
    else
      this.#post(
        { op: Operation.delete, to: resource.id },
        path,
        this.core.tree.parentOf(resource)?.tally?.last,
      );
  }

  #hearOriginal(change: Change): void {
    const { resource } = change;
    const had =
      change.kind === 'created'
        ? undefined
        : announcedPathOf(change.kind === 'updated' ? change.before : resource);
    const has =
      change.kind === 'created' || change.kind === 'updated' ? announcedPathOf(resource) : undefined;
    const path = has ?? had;
    if (path === undefined) return;
    this.#mark(path, resource.id, had === undefined);
    if (change.kind !== 'updated' || has !== undefined) return;
    // The copies below it go with it, so their originals must not claim to have any.
    const { tree, writer } = this.core;
    for (const child of tree.children(resource))
      if (parentPathOf(announcedPathOf(child) ?? '') === path)
        writer.update(child, { at: null }, writer.gateway);
  }

  /** A copy's readers follow the policies of its original, and those that it inherits. */
  #onPolicyChange(change: Change): void {
    const { resource } = change;
    if (change.kind === 'created') return;
    if (resource.type === ResourceType.accessControlPolicy) {
      if (isGrant(resource)) return;
      this.#markWhere((original) => {
        const { sources, skipped } = governanceOf(this.core, original);
        return skipped.includes(resource.id) || sources.some(({ policy }) => policy?.id === resource.id);
      });
    } else if (change.kind === 'updated' && change.given.acpi !== undefined) {
      this.#markWhere((original) =>
        this.core.tree.lineageOf(original).some(({ serial }) => serial === resource.serial),
      );
    }
  }

  #markWhere(affected: (original: Resource) => boolean): void {
    for (const { key: path, value } of this.#ledger.entries.entries()) {
      const original = this.core.tree.byId(value.id);
      if (original && affected(original)) this.#mark(path, value.id);
    }
  }

  #mark(path: string, id: string, anew = false): void {
    this.#ledger.markDirty(path, id, anew);
    this.#post({ op: Operation.update }, path, this.core.tree.byId(id)?.tally?.last, path);
  }

  #post(request: RequestPrimitive, path: string, last = 0, series?: string): void {
    const note = { path, last, time: this.core.clock.now() } satisfies SyncPoint;
    this.outbox.enqueue(ADDRESSEE, { request, note, series });
  }
}
