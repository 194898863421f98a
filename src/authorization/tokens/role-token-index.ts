// Finds a `<role>` or a `<token>` without a search.
import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Repository } from '../../resources/repository.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Resource } from '../../store/resource.js';
import { prefixed, type Table } from '../../store/table.js';
import { asString } from '../../util/value.js';
import { digestOf } from './trusted-issuers.js';

const MAX_EXAMINED = 8;

export class RoleTokenIndex {
  readonly #index: Table<[digest: string, serial: number], true>;

  constructor(private readonly repository: Pick<Repository, 'store' | 'tree'>) {
    this.#index = repository.store.table('assertions');
  }

  onChange({ kind, resource }: Change): void {
    const digest = kind === 'updated' ? undefined : this.#digestOf(resource);
    if (digest === undefined) return;
    if (kind === 'created') this.#index.put([digest, resource.serial], true);
    else this.#index.remove([digest, resource.serial]);
  }

  /** `creator` and `holder` are absolute. The creator is in the key, so that others' roles cannot fill the result. */
  roles(creator: string, holder: string, roleId: string): Resource[] {
    return this.#find(keyOf(creator, holder, roleId));
  }

  /**
   * Those that were verified for this holder when they were created come first, and no forged one can displace them.
   * Of the others, both the newest and the oldest are given.
   */
  tokens(tokenId: string, holder: string): Resource[] {
    const unverified = keyOf(tokenId);
    const found = [
      this.#find(keyOf(tokenId, holder)),
      this.#find(unverified),
      this.#find(unverified, 'oldest'),
    ];
    return [...new Map(found.flat().map((token) => [token.serial, token])).values()];
  }

  #find(digest: string, first: 'newest' | 'oldest' = 'newest'): Resource[] {
    const { start, end } = prefixed(digest);
    const range = first === 'oldest' ? { start, end } : { start: end, end: start, reverse: true };
    const entries = this.#index.entries({ ...range, limit: MAX_EXAMINED });
    return [...entries].flatMap(({ key }) => this.repository.tree.at([key[1], 0]) ?? []);
  }

  #digestOf({ type, creator, attributes, notes }: Resource): string | undefined {
    if (type === ResourceType.token) {
      const tokenId = asString(attributes.tkid);
      return notes?.tokenHolder === undefined ? keyOf(tokenId) : keyOf(tokenId, notes.tokenHolder);
    }
    if (type !== ResourceType.role) return undefined;
    return keyOf(
      creator,
      absoluteId(asString(attributes.tkhd) ?? '', this.repository.tree.home),
      asString(attributes.rlid),
    );
  }
}

function keyOf(...parts: (string | undefined)[]): string {
  return digestOf(JSON.stringify(parts));
}
