// Keeps one originator from filling the store, and keeps room for the admin to delete.
import type { Settings } from '../config/schema.js';
import { compileOriginators, type OriginatorSet } from '../policy/originator-patterns.js';
import type { Logger } from '../protocol/logger.js';
import { Status } from '../protocol/status.js';
import type { Growth } from '../store/usage.js';
import { RequestError } from '../util/request-error.js';
import type { Repository } from './repository.js';
import type { Change } from './resource-writer.js';
import { measureFreeSpace } from './free-space.js';

const MIB = 2 ** 20;
const MEASURE_MS = 1000;
const WARN_MS = 60_000;
/** While room is short, a creator that holds more than this part of everything may not grow. */
const LARGE_SHARE = 1 / 4;

type Room = 'plenty' | 'short' | 'reserved';

/** Refuses only changes that add bytes, so a full container still replaces its readings and anybody can delete. */
export class StorageQuota {
  readonly #quotas: { originators: OriginatorSet; bytes: number }[];
  /** By creator, for those that were found above their quota, or above their share. */
  readonly #ceilings = { quota: new Map<string, number>(), share: new Map<string, number>() };
  /** Room counts as plenty, without a new look at the disk, until this time or this many more bytes. */
  #unmeasured = { until: 0, bytes: 0 };
  #warnedAt = -Infinity;

  constructor(
    private readonly repository: Pick<Repository, 'store' | 'records' | 'tree'>,
    private readonly settings: Settings['storage'],
    private readonly logger: Logger,
  ) {
    this.#quotas = settings.quotas.map(({ originators, bytes }) => ({
      originators: compileOriginators(originators, repository.tree.home),
      bytes,
    }));
  }

  checkChange(change: Change): void {
    if (change.kind !== 'created' && change.kind !== 'updated') return;
    const { store, records } = this.repository;
    const { growth } = change;
    if (!growth || growth.bytes <= 0) return;
    this.#unmeasured.bytes -= growth.bytes;
    if (change.author.admin) return;

    const quota = this.#quotas.find(({ originators }) => originators.matches(growth.creator))?.bytes;
    if (quota !== undefined && this.#exceeds(growth, quota, this.#ceilings.quota))
      this.#refuse(growth, Status.notAcceptable, `the storage quota of ${quota} bytes is used up`);
    const room = this.#room();
    if (room === 'reserved') {
      store.failure = 'it is full, and the room that is left is kept for deleting';
      this.#refuse(growth, Status.internalError, `the store cannot be written: ${store.failure}`);
    }
    if (
      room === 'short' &&
      this.#exceeds(growth, records.usage.sumsAfter(growth).total * LARGE_SHARE, this.#ceilings.share)
    )
      this.#refuse(
        growth,
        Status.internalError,
        'the store is nearly full, and the room that is left is kept for others',
      );
  }

  /** A creator that was already above the limit keeps what it has, and a little more, since readings vary in size. */
  #exceeds(growth: Growth, limit: number, ceilings: Map<string, number>): boolean {
    const { creator, bytes } = growth;
    const { own } = this.repository.records.usage.sumsAfter(growth);
    const before = own - bytes;
    if (before <= limit) {
      ceilings.delete(creator);
      return own > limit;
    }
    const ceiling = ceilings.get(creator) ?? before + Math.min(before / 100, 4 * MIB);
    ceilings.set(creator, ceiling);
    return own > ceiling;
  }

  #room(): Room {
    if (this.#unmeasured.bytes > 0 && performance.now() < this.#unmeasured.until) return 'plenty';
    const { spare, isReserved } = measureFreeSpace(this.repository.store, this.settings);
    this.#unmeasured.until = 0;
    if (isReserved) return 'reserved';
    if (spare < 0) return 'short';
    this.#ceilings.share.clear();
    // On the disk, an entry may take several times its estimate.
    this.#unmeasured = { until: performance.now() + MEASURE_MS, bytes: spare / 8 };
    return 'plenty';
  }

  #refuse(growth: Growth, status: number, cause: string): never {
    this.repository.records.usage.discount(growth);
    if (performance.now() - this.#warnedAt >= WARN_MS) {
      this.#warnedAt = performance.now();
      this.logger.warn({ creator: growth.creator, cause }, 'a write was refused for want of storage');
    }
    throw new RequestError(status, cause);
  }
}
