// The blocked IDs and revoked tokens that a gateway holds from its IN-CSE.
import { addedBlocks, type BlockedItem, FLEET } from '../../authentication/block-list.js';
import type { Core } from '../../cse/core.js';
import { absoluteId } from '../../protocol/identifiers.js';
import type { Table } from '../../store/table.js';
import type { AuditLog } from '../audit.js';
import { whyNotBlockable } from '../block-commands.js';
import { byUpstream } from './audit-origin.js';
import { blockFileSchema, type OfferedFile, unpackFile } from './wire.js';

/** The last list that was taken, and the highest stamp so far. */
export type HeldBlockList = { readonly digest: string; readonly stamp: number };

export class HeldBlocks {
  constructor(
    private readonly parts: {
      readonly core: Pick<Core, 'authentication' | 'settings' | 'home' | 'store'>;
      readonly audit: AuditLog;
    },
    private readonly table: Table<'held', HeldBlockList>,
  ) {}

  get digest(): string | undefined {
    return this.table.get('held')?.digest;
  }

  /** Any list may add a block. Only a lift that is later than every list before ends one, so a replay ends none. */
  async apply({ digest }: OfferedFile, packed: Uint8Array): Promise<void> {
    const { core, audit } = this.parts;
    const { settings, home, store, authentication } = core;
    const { stamp, blocked, lifted } = unpackFile(blockFileSchema, packed);
    const seen = this.table.get('held')?.stamp ?? 0;
    const lifts = lifted.filter((lift) => lift.stamp > seen);
    const usable = blocked.filter(
      ({ kind, value }) =>
        kind === 'token' ||
        (absoluteId(value, home) === value && whyNotBlockable(value, settings) === undefined),
    );
    let changes: [action: string, items: BlockedItem[]][] = [];
    await authentication.credentials.blockList.update(FLEET, (own) => {
      const wanted = [...addedBlocks(lifts, own), ...usable];
      changes = [
        ['fleet block', addedBlocks(own, wanted)],
        ['fleet unblock', addedBlocks(wanted, own)],
      ];
      return wanted;
    });
    await store.write(() => this.table.put('held', { digest, stamp: Math.max(seen, stamp) }));
    for (const [action, items] of changes) {
      const values = items.map(({ value }) => value).join(' ');
      if (items.length > 0) await audit.note('credential', action, values, byUpstream(core));
    }
  }
}
