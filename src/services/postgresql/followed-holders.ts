// Which holders the sink follows, and which of them have readings for it.
import type { Core } from '../../cse/core.js';
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import { Subtrees } from '../../resources/subtrees.js';
import { type Cursors, EVERY_INSTANCE, type ReadingSlice } from '../../store/backlog/cursors.js';
import { inSlices } from '../../store/in-slices.js';
import type { Resource } from '../../store/resource.js';
import { originalAddressOf, type ReadingRow, rowsOf } from './rows.js';

const HOLDER_TYPES = new Set<number>([
  ResourceType.container,
  ResourceType.timeSeries,
  ResourceType.flexContainer,
  ResourceType.container + ANNOUNCED,
  ResourceType.timeSeries + ANNOUNCED,
]);
const BATCH_ROWS = 10_000;
const BATCH_BYTES = 2 << 20;
/** The least that a holder may put in a batch while others wait too. */
const ROWS_PER_TURN = 100;

/** The readings of many holders, for one statement. */
export interface RowBatch {
  readonly rows: readonly ReadingRow[];
  readonly slices: readonly (readonly [serial: number, slice: ReadingSlice])[];
  /** Whether more was waiting than it took. */
  readonly hasMore: boolean;
}

export class FollowedHolders {
  /** Those with readings that are not yet confirmed, or that were deleted. The longest wait comes first. */
  readonly due = new Set<number>();
  readonly #subtrees: Subtrees | undefined;

  /** Without `addresses`, it follows every holder. */
  constructor(
    private readonly core: Pick<Core, 'store' | 'tree' | 'records' | 'typeRegistry' | 'home'>,
    private readonly cursors: Cursors,
    addresses: readonly string[] | undefined,
    private readonly onDue: (serial: number) => void,
  ) {
    this.#subtrees = addresses && new Subtrees(core.tree, addresses);
  }

  /** Before the first request: applies the settings to what exists. */
  async prepare(): Promise<void> {
    const { tree, records } = this.core;
    const [added, dropped]: [number[], number[]] = [[], []];
    for (const [{ serial }, { position, newest }] of this.cursors.all()) {
      const holder = records.resources.get(serial);
      if (holder && records.isAttached(holder) && !this.#covers(holder)) dropped.push(serial);
      else if (!holder || position < newest) this.due.add(serial);
    }
    for (const type of HOLDER_TYPES)
      for (const holder of tree.ofType(type)) if (holder && this.#isNew(holder)) added.push(holder.serial);
    await inSlices(this.core, dropped, (serial) => this.cursors.unfollow(serial));
    await inSlices(this.core, added, (serial) => {
      const holder = records.resources.get(serial);
      if (holder) this.#follow(holder, this.#addressOf(holder));
    });
  }

  onChange(change: Change): void {
    const { resource } = change;
    if (!HOLDER_TYPES.has(resource.type)) return;
    if (change.kind === 'created' || change.kind === 'updated') {
      // An import adds the instances later, and the next start takes it from there.
      if (!change.author.imported && this.#isNew(resource)) this.#follow(resource, this.#addressOf(resource));
      return;
    }
    // A deleted holder keeps its cursor until its readings are written, and the cursor keeps its address.
    const known = this.cursors.holderOf(resource.serial);
    if (known && this.cursors.get(resource.serial))
      this.#follow(resource, resource.type > ANNOUNCED ? originalAddressOf(resource) : known.path);
  }

  /** Takes readings from the holders in turn. They wait until the batch is confirmed, so it skips those of `unconfirmed`. */
  nextBatch(unconfirmed?: RowBatch): RowBatch {
    const skipped = new Set(unconfirmed?.slices.map(([serial]) => serial));
    const [rows, slices]: [ReadingRow[], [number, ReadingSlice][]] = [[], []];
    const share = Math.max(ROWS_PER_TURN, Math.ceil(BATCH_ROWS / this.due.size));
    let [bytes, hasMore] = [0, false];
    for (const serial of this.due) {
      if (skipped.has(serial)) continue;
      if (Math.max(rows.length, slices.length * 10) >= BATCH_ROWS || bytes >= BATCH_BYTES)
        return { rows, slices, hasMore: true };
      const newest = this.cursors.get(serial)?.newest ?? 0;
      const slice = this.cursors.read(serial, 0, newest, { count: share, bytes: BATCH_BYTES - bytes });
      const holder = this.core.records.resources.get(serial);
      const isCopy = holder !== undefined && holder.type > ANNOUNCED;
      const address = isCopy ? originalAddressOf(holder) : (this.cursors.holderOf(serial)?.path ?? '');
      rows.push(...rowsOf(slice, address, this.core.home));
      slices.push([serial, slice]);
      bytes += slice.bytes;
      hasMore ||= slice.through < newest;
    }
    return { rows, slices, hasMore };
  }

  /** The database has this batch. */
  async confirm({ slices }: RowBatch): Promise<void> {
    await this.core.store.write(() => {
      for (const [serial, slice] of slices) {
        this.cursors.advance(serial, slice);
        if (this.#isFinished(serial)) this.cursors.unfollow(serial);
      }
    });
    for (const [serial] of slices) {
      this.due.delete(serial);
      if (this.#isBehind(serial) || this.#isFinished(serial)) this.due.add(serial);
    }
  }

  #isBehind(serial: number): boolean {
    const cursor = this.cursors.get(serial);
    return cursor !== undefined && cursor.position < cursor.newest;
  }

  /** Whether it is deleted, and has a cursor with nothing left to write. */
  #isFinished(serial: number): boolean {
    return !this.#isBehind(serial) && !this.core.records.resources.get(serial) && !!this.cursors.get(serial);
  }

  #isNew(holder: Resource): boolean {
    const keepsInstances = this.core.typeRegistry.of(holder).instanceType !== undefined;
    return keepsInstances && !this.cursors.get(holder.serial) && this.#covers(holder);
  }

  #covers(holder: Resource): boolean {
    return this.#subtrees?.covers({ ...holder, parent: this.core.tree.parentOf(holder) }) ?? true;
  }

  #addressOf(holder: Resource): string {
    return holder.type > ANNOUNCED ? originalAddressOf(holder) : this.core.tree.pathOf(holder);
  }

  #follow(holder: Resource, address: string): void {
    this.cursors.follow(holder, address, { allUpTo: EVERY_INSTANCE });
    this.core.store.afterWrite((committed) => {
      if (committed) this.onDue(holder.serial);
    });
  }
}
