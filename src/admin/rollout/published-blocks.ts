// An IN-CSE's blocked IDs and revoked tokens, as the file that its gateways fetch.
import { addedBlocks, type BlockedItem } from '../../authentication/block-list.js';
import type { Core } from '../../cse/core.js';
import type { Table } from '../../store/table.js';
import { digestOf, type FleetBlockFile, packFile } from './wire.js';

/** A gateway that is away for more unblockings than this keeps the blocks of the earliest. */
const KEPT_LIFTS = 10_000;
const NO_BLOCKS: FleetBlockFile = { stamp: 0, blocked: [], lifted: [] };

/**
 * The file names what has been lifted, and a gateway lifts nothing else. So an IN-CSE that has lost its list does not
 * let stolen devices back in.
 */
export class PublishedBlocks {
  /** Undefined if nothing was ever blocked. */
  file: { readonly digest: string; readonly packed: Uint8Array } | undefined;
  #source: readonly BlockedItem[] | undefined;
  #updated: Promise<void> = Promise.resolve();

  constructor(
    private readonly core: Pick<Core, 'authentication' | 'store' | 'clock' | 'logger'>,
    private readonly table: Table<'list', FleetBlockFile>,
  ) {}

  /** Resolves once `file` agrees with the block list. */
  update(): Promise<void> {
    const { authentication, store, logger } = this.core;
    const { entries } = authentication.credentials.blockList;
    if (entries === this.#source) return this.#updated;
    this.#source = entries;
    return (this.#updated = store
      .write(() => this.#record(entries))
      .then((list) => {
        const packed = list.stamp === 0 ? undefined : packFile(list);
        this.file = packed && { digest: digestOf(packed), packed };
      })
      .catch((error: unknown) => {
        this.#source = undefined;
        logger.error({ error }, 'the block list could not be published to the gateways');
      }));
  }

  #record(entries: readonly BlockedItem[]): FleetBlockFile {
    const before = this.table.get('list') ?? NO_BLOCKS;
    // A serial number means nothing under another certificate authority, so those stay here.
    const blocked = entries.flatMap(({ kind, value }) => (kind === 'certificate' ? [] : { kind, value }));
    const gone = addedBlocks(blocked, before.blocked);
    if (gone.length === 0 && addedBlocks(before.blocked, blocked).length === 0) return before;
    const stamp = Math.max(before.stamp + 1, this.core.clock.now());
    const lifted = [...addedBlocks(blocked, before.lifted), ...gone.map((each) => ({ ...each, stamp }))];
    const list = { stamp, blocked, lifted: lifted.slice(-KEPT_LIFTS) };
    this.table.put('list', list);
    return list;
  }
}
