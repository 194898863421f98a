// Makes, changes and deletes the copies that are marked as changed, several at once, for one session.
import type { Core } from '../../cse/core.js';
import type { UplinkSession } from '../../network/batching/uplink-sessions.js';
import { isFinal } from '../../network/outbox/message.js';
import { messageOf, RequestError } from '../../protocol/errors.js';
import { Status } from '../../protocol/status.js';
import type { Resource } from '../../store/resource.js';
import type { AnnouncedCopies } from './announced-copies.js';
import { parentPathOf } from './announced-paths.js';
import type { AnnouncementClient } from './client.js';

const COPIES_AT_ONCE = 16;
/** Only changes to access may use these further places. */
const ACCESS_PLACES = 8;
/** A refusal may be mended at the IN-CSE, as by an upgrade. */
const RETRY_REFUSED_MS = 600_000;

export interface SynchronizerHooks {
  /** The IN-CSE lacks the copy. This comes before the Create, since its answer may be lost. */
  beforeCreate(path: string, original: Resource): Promise<void>;
  /** The copy was there, and matches its original now. The readings wait for this to finish. */
  afterUpdate(path: string, original: Resource): Promise<void>;
  /** Its readings may go on. */
  onSynchronized(original: Resource): void;
  onError(path: string, cause: string): void;
}

export class CopySynchronizer {
  readonly #running = new Map<string, Promise<void>>();
  /** The failures in a row of each copy whose last attempt failed. */
  readonly #failures = new Map<string, number>();
  /** Those that wait for another attempt, each with the cause. */
  readonly #paused = new Map<string, string>();
  /** For a copy that changed again while it was written: the last reading taken under the state that it has. */
  readonly #sendableUpTo = new Map<string, number>();
  #isStarted = false;

  constructor(
    private readonly core: Pick<Core, 'store'>,
    private readonly copies: AnnouncedCopies,
    private readonly client: AnnouncementClient,
    private readonly session: UplinkSession,
    private readonly hooks: SynchronizerHooks,
  ) {}

  /** Those being sent, and those that wait for another attempt. */
  get unfinished(): number {
    return this.#running.size + this.#paused.size;
  }

  /** Why one of them waits. */
  get lastError(): string | undefined {
    const [cause] = this.#paused.values();
    return cause;
  }

  /** The last position that may be sent to a copy. No reading overtakes a change to who may read it. */
  limitOf(path: string): number {
    const isBehind = this.copies.isChanged(path) || this.#running.has(path) || this.#paused.has(path);
    return this.#isStarted && !isBehind ? Infinity : (this.#sendableUpTo.get(path) ?? 0);
  }

  start(): void {
    this.#isStarted = true;
    this.wake();
  }

  wake(): void {
    const { access, other } = this.copies.changed;
    if (!this.#isStarted || this.session.signal.aborted) return;
    for (const paths of [access, other]) {
      for (const path of paths) {
        if (this.#running.size >= COPIES_AT_ONCE + (paths === access ? ACCESS_PLACES : 0)) break;
        void this.#synchronize(path);
      }
    }
  }

  /** The IN-CSE turns out not to have this copy. */
  replace(path: string): void {
    this.client.forget(path);
    this.#sendableUpTo.delete(path);
    this.copies.markChanged(path, 'other');
    this.wake();
  }

  /** After the session: waits for the requests in flight, and leaves what is unfinished to the next. */
  async finish(): Promise<void> {
    await Promise.all(this.#running.values());
    for (const path of this.#paused.keys()) this.copies.markChanged(path, 'other');
  }

  /** Never rejects. */
  #synchronize(path: string): Promise<void> | undefined {
    const { access, other } = this.copies.changed;
    if (this.#running.has(path) || !(access.delete(path) || other.delete(path)))
      return this.#running.get(path);
    this.#paused.delete(path);
    const run = this.#attempt(path).then((original) => {
      this.#running.delete(path);
      if (!this.copies.isChanged(path)) this.#sendableUpTo.delete(path);
      if (original) this.hooks.onSynchronized(original);
      this.wake();
    });
    this.#running.set(path, run);
    return run;
  }

  async #attempt(path: string): Promise<Resource | undefined> {
    try {
      const above = parentPathOf(path);
      await (above === undefined ? undefined : this.#synchronize(above));
      const original = this.copies.originalOf(path);
      await (original ? this.#write(path, original) : this.#delete(path));
      this.#failures.delete(path);
      if (original) this.#sendableUpTo.set(path, original.tally?.last ?? 0);
      return original;
    } catch (error) {
      this.#pause(path, error);
      return undefined;
    }
  }

  async #write(path: string, original: Resource): Promise<void> {
    const { entries } = this.copies;
    if (entries.get(path)?.obsolete) {
      this.#sendableUpTo.delete(path);
      await this.client.remove(path);
      await this.core.store.write(() => entries.put(path, { id: original.id }));
    }
    const policy = await this.client.writeReaders(path, original);
    if (await this.client.update(path, original, policy)) return this.hooks.afterUpdate(path, original);
    this.#sendableUpTo.delete(path);
    await this.hooks.beforeCreate(path, original);
    if (await this.client.create(path, original, policy)) return;
    await this.#createParentOf(path);
    if (!(await this.client.create(path, original, policy)))
      throw new RequestError(Status.unreachable, 'the IN-CSE has no copy of its parent');
  }

  async #createParentOf(path: string): Promise<void> {
    const above = parentPathOf(path);
    if (above === undefined) return this.client.createRoot();
    if (this.#paused.has(above)) return;
    if (!this.#running.has(above)) this.replace(above);
    await this.#synchronize(above);
  }

  async #delete(path: string): Promise<void> {
    const { entries, deletedCopies } = this.copies;
    await this.client.remove(path);
    await this.client.removeReaders(path);
    await this.core.store.write(() => {
      if (this.copies.originalOf(path) || !entries.get(path)) return;
      entries.remove(path);
      deletedCopies.confirm(deletedCopies.append(path));
    });
  }

  #pause(path: string, error: unknown): void {
    const { signal } = this.session;
    this.client.forget(path);
    this.#paused.set(path, messageOf(error));
    if (signal.aborted) return;
    this.hooks.onError(path, messageOf(error));
    const failures = (this.#failures.get(path) ?? 0) + 1;
    this.#failures.set(path, failures);
    const retry = (): void => {
      if (signal.aborted || !this.#paused.delete(path)) return;
      this.copies.markChanged(path, 'other');
      this.wake();
    };
    const isRefusal = error instanceof RequestError && isFinal(error.status);
    if (isRefusal || (this.#paused.has(parentPathOf(path) ?? '') && failures > 8))
      setTimeout(retry, RETRY_REFUSED_MS).unref();
    else this.session.retryLater(error, failures, retry);
  }
}
