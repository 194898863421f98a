import { cseOf } from '../protocol/identifiers.js';
import type { BlockEntry } from './credential-file.js';

export type BlockKind = BlockEntry['kind'];
export type BlockedItem = Pick<BlockEntry, 'kind' | 'value' | 'holder'>;

/** The source of what `postern` commands add on this gateway. */
export const OPERATOR = 'operator';

/** The source of what a gateway has taken from its IN-CSE. */
export const FLEET = 'fleet';

export interface ChangeOptions {
  /** What the ID has set up so far goes on working. */
  readonly keepSubscriptions?: boolean;
}

/** Stores the result of `change`, and resolves once it is in force. */
type Save = (change: (entries: BlockEntry[]) => BlockEntry[], options: ChangeOptions) => Promise<void>;

/**
 * The blocked IDs, revoked tokens and revoked certificates. Each entry has a source, and a source changes only its
 * own, so that a list from elsewhere cannot lift what the operator has blocked here.
 */
export class BlockList {
  readonly #listeners = new Set<(hasGrown: boolean) => void>();
  #entries: readonly BlockEntry[] = [];
  #values = new Map<BlockKind, Set<string>>();

  constructor(private readonly save: Save) {}

  get entries(): readonly BlockEntry[] {
    return this.#entries;
  }

  has(kind: BlockKind, value: string): boolean {
    return this.#values.get(kind)?.has(value) ?? false;
  }

  /** Whether this absolute ID is blocked, or the CSE of which it is an AE. */
  blocks(id: string | undefined): boolean {
    const ids = this.#values.get('id');
    return ids !== undefined && id !== undefined && (ids.has(id) || ids.has(cseOf(id)));
  }

  /** Replaces the entries of one source with what `change` makes of them. */
  update(
    source: string,
    change: (own: BlockedItem[]) => BlockedItem[],
    options: ChangeOptions = {},
  ): Promise<void> {
    return this.save((entries) => {
      const own = new Map(
        entries.filter((each) => each.source === source).map((each) => [keyOf(each), each]),
      );
      const since = new Date().toISOString();
      const wanted = new Map(change([...own.values()]).map((block) => [keyOf(block), block]));
      return [
        ...entries.filter((each) => each.source !== source),
        ...[...wanted].map(([key, block]) => own.get(key) ?? { ...block, source, since }),
      ];
    }, options);
  }

  /** Reports that something has been added, once it is in force. Returns how to stop. */
  onAdded(listener: () => void): () => void {
    return this.onLoad((hasGrown) => hasGrown && listener());
  }

  /** The same for each reading of the file, which any change causes. */
  onLoad(listener: (hasGrown: boolean) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Called with what the file holds. */
  load(entries: readonly BlockEntry[]): void {
    const hasGrown = addedBlocks(this.#entries, entries).length > 0;
    this.#entries = entries;
    this.#values = new Map();
    for (const { kind, value } of entries)
      this.#values.set(kind, (this.#values.get(kind) ?? new Set<string>()).add(value));
    for (const listener of this.#listeners) listener(hasGrown);
  }
}

/** The entries of `after` that block something which `before` does not. */
export function addedBlocks<Item extends BlockedItem>(
  before: readonly BlockedItem[],
  after: readonly Item[],
): Item[] {
  const known = new Set(before.map(keyOf));
  return after.filter((block) => !known.has(keyOf(block)));
}

/** The form in which a certificate's serial number is compared. Undefined if the text is not hexadecimal. */
export function canonicalSerial(text: string): string | undefined {
  const digits = text.replace(/^(serial=|0x)|[:\s]/gi, '');
  return /^-?[\da-f]{1,64}$/i.test(digits) ? digits.toUpperCase().replace(/^0+(?=.)/, '') : undefined;
}

function keyOf({ kind, value }: BlockedItem): string {
  return `${kind} ${value}`;
}
