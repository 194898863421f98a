// Brings the IN-CSE's copies in line with the ledger, as the outbox hands over each message.
import type { Core } from '../../cse/core.js';
import { isFinal, type OutboxMessage, type DeliveryResult } from '../../network/outbox/message.js';
import { RequestError, unreachable } from '../../protocol/errors.js';
import { Operation } from '../../protocol/primitive.js';
import { asNumber, asString } from '../../protocol/value.js';
import type { Resource } from '../../store/resource.js';
import { announcedPathOf, parentPathOf } from './announced-paths.js';
import { type SyncEntry, needsSync, type AnnouncementSyncState } from './sync-state.js';
import type { AnnouncementClient } from './client.js';

/** When a message was posted. The instances that came after it are still in the outbox, in their order. */
export interface SyncPoint {
  /** The copy that it is about; for an instance, its container's. */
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
    private readonly ledger: AnnouncementSyncState,
    private readonly remote: AnnouncementClient,
  ) {}

  /** A Create or Delete is an instance's, and is sent as it stands. Any other message says "look at the ledger". */
  async carry({ request, note = {} }: OutboxMessage): Promise<DeliveryResult> {
    const moment = {
      path: asString(note.path) ?? '',
      time: asNumber(note.time) ?? 0,
      last: asNumber(note.last) ?? 0,
    };
    const { path } = moment;
    try {
      await this.#resendInstances();
      // Also before an instance, which must not arrive while its container's copy has readers that it has lost.
      await this.#catchUp(path, moment);
      if (request.op === Operation.update) return 'delivered';
      if (!this.#originalOf(path)) return 'withdrawn';
      if (request.op === Operation.delete) await this.remote.remove(`${path}/${asString(request.to)}`);
      else if (!(await this.remote.create(path, request))) {
        await this.#publish(path, moment);
        if (!(await this.remote.create(path, request))) throw vanished(path);
      }
      return 'delivered';
    } catch (error) {
      this.#noteRefusal(error, path);
      return 'refused';
    }
  }

  async #catchUp(path: string | undefined, moment: SyncPoint): Promise<void> {
    if (path === undefined) return;
    await this.#catchUp(parentPathOf(path), moment).catch((error: unknown) => this.#noteRefusal(error, path));
    if (needsSync(this.ledger.entries.get(path))) await this.#publish(path, moment);
  }

  async #publish(path: string, moment: SyncPoint): Promise<void> {
    const { store } = this.core;
    const { entries } = this.ledger;
    const entry = entries.get(path);
    if (!entry) return;
    const original = this.#originalOf(path);
    if (!original || entry.obsolete) await this.remote.remove(path);
    if (original) {
      if (entry.obsolete) await this.#amend(path, ({ id, version, sent }) => ({ id, version, sent }));
      await this.#write(path, original, moment);
    } else await this.remote.removeReaders(path);
    await store.write(() => {
      const now = entries.get(path);
      if (!original && now?.version === entry.version) entries.remove(path);
      else if (now) entries.put(path, { ...now, sent: entry.version });
    });
  }

  #amend(path: string, change: (entry: SyncEntry) => SyncEntry): Promise<void> {
    const { entries } = this.ledger;
    return this.core.store.write(() => {
      const entry = entries.get(path);
      if (entry) entries.put(path, change(entry));
    });
  }

  async #write(path: string, original: Resource, moment: SyncPoint): Promise<void> {
    const { remote, ledger } = this;
    const policy = await remote.writeReaders(path, original);
    if (await remote.update(path, original, policy)) return;
    const last = this.#lastSent(path, original, moment);
    // Noted first: once the copy is there, nothing else would tell that it is still empty.
    if (last > 0) await this.core.store.write(() => ledger.refills.put(path, last));
    this.#refilled = undefined;
    const above = parentPathOf(path);
    const creation = remote.creationOf(original, policy);
    if (!(await remote.create(above, creation))) {
      await (above === undefined ? remote.createRoot() : this.#publish(above, moment));
      if (!(await remote.create(above, creation))) throw vanished(path);
    }
    await this.#resendInstances(path);
  }

  #lastSent(path: string, holder: Resource, moment: SyncPoint): number {
    if (path === moment.path) return moment.last;
    for (const instance of this.core.tree.newestInstances(holder))
      if (instance.created < moment.time) return instance.position;
    return 0;
  }

  /** Sends again the instances that a lost copy had, as far as the gateway still has them. */
  async #resendInstances(only?: string): Promise<void> {
    const { refills } = this.ledger;
    for (const { key: path, value: last } of refills.entries()) {
      if (only !== undefined && path !== only) continue;
      const holder = this.#originalOf(path);
      const done = this.#refilled?.path === path ? this.#refilled.position : 0;
      for (const instance of holder ? this.core.tree.instances(holder) : []) {
        if (instance.position > last || !this.#originalOf(path)) break;
        if (instance.position <= done || instance.attributes.at === undefined) continue;
        const found = await this.remote
          .create(path, this.remote.creationOf(instance))
          .catch((error: unknown) => (this.#noteRefusal(error, path), true));
        // The container's copy is not there yet. Making it will ask for a refill again.
        if (!found) break;
        this.#refilled = { path, position: instance.position };
      }
      await this.core.store.write(() => refills.remove(path));
    }
  }

  #originalOf(path: string): Resource | undefined {
    const resource = this.core.tree.byId(this.ledger.entries.get(path)?.id ?? '');
    return announcedPathOf(resource) === path ? resource : undefined;
  }

  /** Throws it on, unless trying again would not help. */
  #noteRefusal(error: unknown, path: string): void {
    if (!(error instanceof RequestError && isFinal(error.status))) throw error;
    if (error.message !== this.#lastRefusal)
      this.core.logger.warn({ copy: path, cause: error.message }, 'an announcement was refused');
    this.#lastRefusal = error.message;
  }
}

function vanished(path: string): Error {
  return unreachable(`the copy ${path} is not where it was made`);
}
