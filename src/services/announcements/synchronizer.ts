// Handles announcement messages from the outbox, and brings the IN-CSE up to date with the sync state.
import type { Core } from '../../cse/core.js';
import { isFinal, type OutboxMessage, type DeliveryResult } from '../../network/outbox/message.js';
import { RequestError, unreachable } from '../../protocol/errors.js';
import { Operation } from '../../protocol/primitive.js';
import { asNumber, asString } from '../../protocol/value.js';
import type { Resource } from '../../store/resource.js';
import { announcedPathOf, parentPathOf } from './announced-paths.js';
import { type SyncEntry, needsSync, type AnnouncementSyncState } from './sync-state.js';
import type { AnnouncementClient } from './client.js';

/** The state when a message was queued. Later instances are still in the outbox, in order. */
export interface SyncPoint {
  /** The announced resource's path; for an instance, its container's. */
  readonly path: string;
  readonly time: number;
  /** The position of that container's last instance before it. */
  readonly last: number;
}

export class AnnouncementSynchronizer {
  /** How far the refill under way has come, so that a retry need not start over. */
  #refilled: { path: string; position: number } | undefined;
  #lastRefusal: string | undefined;

  constructor(
    private readonly core: Pick<Core, 'logger' | 'store' | 'tree'>,
    private readonly syncState: AnnouncementSyncState,
    private readonly client: AnnouncementClient,
  ) {}

  /** A Create or Delete is for an instance, and is sent as it is. An Update only triggers a sync of its path. */
  async carry({ request, note = {} }: OutboxMessage): Promise<DeliveryResult> {
    const point = {
      path: asString(note.path) ?? '',
      time: asNumber(note.time) ?? 0,
      last: asNumber(note.last) ?? 0,
    };
    const { path } = point;
    try {
      await this.#resendInstances();
      // Sync before an instance too, so that readers who have lost access cannot see it.
      await this.#syncWithAncestors(path, point);
      if (request.op === Operation.update) return 'delivered';
      if (!this.#originalOf(path)) return 'withdrawn';
      if (request.op === Operation.delete) await this.client.remove(`${path}/${asString(request.to)}`);
      else if (!(await this.client.create(path, request))) {
        await this.#publish(path, point);
        if (!(await this.client.create(path, request))) throw missingAfterCreate(path);
      }
      return 'delivered';
    } catch (error) {
      this.#logIfPermanent(error, path);
      return 'refused';
    }
  }

  async #syncWithAncestors(path: string | undefined, point: SyncPoint): Promise<void> {
    if (path === undefined) return;
    await this.#syncWithAncestors(parentPathOf(path), point).catch((error: unknown) =>
      this.#logIfPermanent(error, path),
    );
    if (needsSync(this.syncState.entries.get(path))) await this.#publish(path, point);
  }

  async #publish(path: string, point: SyncPoint): Promise<void> {
    const { store } = this.core;
    const { entries } = this.syncState;
    const entry = entries.get(path);
    if (!entry) return;
    const original = this.#originalOf(path);
    if (!original || entry.obsolete) await this.client.remove(path);
    if (original) {
      if (entry.obsolete) await this.#updateEntry(path, ({ id, version, sent }) => ({ id, version, sent }));
      await this.#write(path, original, point);
    } else await this.client.removeReaders(path);
    await store.write(() => {
      const now = entries.get(path);
      if (!original && now?.version === entry.version) entries.remove(path);
      else if (now) entries.put(path, { ...now, sent: entry.version });
    });
  }

  #updateEntry(path: string, change: (entry: SyncEntry) => SyncEntry): Promise<void> {
    const { entries } = this.syncState;
    return this.core.store.write(() => {
      const entry = entries.get(path);
      if (entry) entries.put(path, change(entry));
    });
  }

  async #write(path: string, original: Resource, point: SyncPoint): Promise<void> {
    const { client, syncState } = this;
    const policy = await client.writeReaders(path, original);
    if (await client.update(path, original, policy)) return;
    const last = this.#lastSent(path, original, point);
    // Record the refill first: once the container exists there, nothing else shows that it is still empty.
    if (last > 0) await this.core.store.write(() => syncState.refills.put(path, last));
    this.#refilled = undefined;
    const parentPath = parentPathOf(path);
    const creation = client.creationOf(original, policy);
    if (!(await client.create(parentPath, creation))) {
      await (parentPath === undefined ? client.createRoot() : this.#publish(parentPath, point));
      if (!(await client.create(parentPath, creation))) throw missingAfterCreate(path);
    }
    await this.#resendInstances(path);
  }

  #lastSent(path: string, container: Resource, point: SyncPoint): number {
    if (path === point.path) return point.last;
    for (const instance of this.core.tree.newestInstances(container))
      if (instance.created < point.time) return instance.position;
    return 0;
  }

  /** Resends the instances of a container that the IN-CSE had lost, as far as the gateway still has them. */
  async #resendInstances(only?: string): Promise<void> {
    const { refills } = this.syncState;
    for (const { key: path, value: last } of refills.entries()) {
      if (only !== undefined && path !== only) continue;
      const container = this.#originalOf(path);
      const done = this.#refilled?.path === path ? this.#refilled.position : 0;
      for (const instance of container ? this.core.tree.instances(container) : []) {
        if (instance.position > last || !this.#originalOf(path)) break;
        if (instance.position <= done || instance.attributes.at === undefined) continue;
        const found = await this.client
          .create(path, this.client.creationOf(instance))
          .catch((error: unknown) => (this.#logIfPermanent(error, path), true));
        // The announced container does not exist yet. Creating it will record a new refill.
        if (!found) break;
        this.#refilled = { path, position: instance.position };
      }
      await this.core.store.write(() => refills.remove(path));
    }
  }

  #originalOf(path: string): Resource | undefined {
    const resource = this.core.tree.byId(this.syncState.entries.get(path)?.id ?? '');
    return announcedPathOf(resource) === path ? resource : undefined;
  }

  /** Logs a permanent refusal. Rethrows any other error, so that the outbox retries. */
  #logIfPermanent(error: unknown, path: string): void {
    if (!(error instanceof RequestError && isFinal(error.status))) throw error;
    if (error.message !== this.#lastRefusal)
      this.core.logger.warn({ copy: path, cause: error.message }, 'an announcement was refused');
    this.#lastRefusal = error.message;
  }
}

function missingAfterCreate(path: string): Error {
  return unreachable(`the copy ${path} is not where it was made`);
}
