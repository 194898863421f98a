// The blocked IDs and revoked tokens that a gateway holds from its IN-CSE.
import { addedBlocks, type BlockedItem, FLEET } from '../../authentication/block-list.js';
import type { Core } from '../../cse/core.js';
import { absoluteId } from '../../protocol/identifiers.js';
import type { Table } from '../../store/table.js';
import type { AuditLog } from '../audit.js';
import { whyNotBlockable } from '../block-commands.js';
import { byUpstream } from './audit-origin.js';
import { blockFileSchema, digestOf, type OfferedFile, unpackFile } from './wire.js';

export type HeldBlockList = {
  /** The absolute ID of the IN-CSE, and the highest stamp of its lists so far. */
  readonly source: string;
  readonly stamp: number;
  /** Of the last list that was taken, and of what it led to here. */
  readonly digest: string;
  readonly effect: string;
};

export class HeldBlocks {
  constructor(
    private readonly parts: {
      readonly core: Pick<Core, 'authentication' | 'settings' | 'home' | 'store'>;
      readonly audit: AuditLog;
    },
    private readonly table: Table<'held', HeldBlockList>,
    private readonly source: string,
  ) {}

  /** Undefined if the list must be taken again, as when the operator lifted a block while `acceptPolicies` was off. */
  get digest(): string | undefined {
    const held = this.table.get('held');
    return held?.source === this.source && held.effect === this.#effect() ? held.digest : undefined;
  }

  /** Any list may add a block. Only a lift that is later than every list before ends one, so a replay ends none. */
  async apply({ digest }: OfferedFile, packed: Uint8Array): Promise<void> {
    const { core, audit } = this.parts;
    const { settings, home, store, authentication } = core;
    const { stamp, blocked, lifted } = unpackFile(blockFileSchema, packed);
    const held = this.table.get('held');
    const seen = held?.source === this.source ? held.stamp : 0;
    const lifts = lifted.filter((lift) => lift.stamp > seen);
    const isUsable = ({ kind, value }: BlockedItem): boolean =>
      kind === 'token' ||
      (absoluteId(value, home) === value && whyNotBlockable(value, settings) === undefined);
    let changes: [action: string, items: BlockedItem[]][] = [];
    await authentication.credentials.blockList.update(FLEET, (own) => {
      const wanted = [...addedBlocks(lifts, own), ...blocked].filter(isUsable);
      changes = [
        ['fleet block', addedBlocks(own, wanted)],
        ['fleet unblock', addedBlocks(wanted, own)],
      ];
      return wanted;
    });
    const taken = { source: this.source, stamp: Math.max(seen, stamp), digest, effect: this.#effect() };
    await store.write(() => this.table.put('held', taken));
    for (const [action, items] of changes) {
      const values = items.map(({ value }) => value).join(' ');
      if (items.length > 0) await audit.note('credential', action, values, byUpstream(core));
    }
  }

  /** The admin's ID counts, since a block of it is left out. */
  #effect(): string {
    const { authentication, settings } = this.parts.core;
    const own = authentication.credentials.blockList.entries.filter(({ source }) => source === FLEET);
    return digestOf(
      JSON.stringify([settings.admin.originator, ...own.map(({ kind, value }) => [kind, value])]),
    );
  }
}
