// A name can be freed and taken by another. So a stored path counts only while it leads to the same owner's resource.
import { readAddress } from '../protocol/address.js';
import { ownId } from '../protocol/identifiers.js';
import type { Repository } from '../resources/repository.js';
import { findStored } from '../resources/resolve-target.js';
import type { RecordedOwners, Resource } from '../store/resource.js';
import type { Table } from '../store/table.js';
import { grantParentOf } from './grant-index.js';

/** A path must fit a key of the store, at three bytes to the character. */
const MAX_PATH = 600;
const MAX_FIRST_USES = 4096;

export class PathOwners {
  /** For the paths that no resource here holds: those in the settings, in tokens, and in the policies of other CSEs. */
  readonly #firstUses: Table<string, string>;
  readonly #unsaved = new Map<string, string>();
  readonly #lookups = new WeakMap<RecordedOwners, ReadonlyMap<string, string>>();
  /** Stands for the admin, whose own ID may change. No originator can use it. */
  readonly #office: string;

  constructor(
    private readonly repository: Pick<Repository, 'store' | 'tree' | 'typeRegistry'>,
    private readonly admin: string | undefined,
  ) {
    this.#firstUses = repository.store.table('path-owners');
    this.#office = ownId(repository.tree.home);
  }

  /** The owner of each local path now. For one that leads nowhere, that is the writer, who may yet fill it. */
  record(paths: Iterable<string>, writer: string): RecordedOwners {
    const { tree, typeRegistry } = this.repository;
    return [...new Set(paths)]
      .filter((path) => readAddress(path, tree.home)?.local)
      .map((path) => {
        const target = findStored(path, tree, typeRegistry);
        return [path, target ? this.#ownerOf(target.resource) : this.#asOwner(writer)];
      });
  }

  /** Whether `path`, which leads to `resource`, counts. Without a record, the owner at its first use is remembered. */
  counts(path: string, resource: Resource, recorded?: RecordedOwners): boolean {
    const owner = this.#ownerOf(resource);
    const expected = recorded ? this.#lookupOf(recorded).get(path) : this.#firstOwner(path, owner);
    return owner === expected || owner === this.#office;
  }

  /** The paths that have been used without a record. */
  firstUsed(): string[] {
    return [...this.#unsaved.keys(), ...[...this.#firstUses.entries()].map(({ key }) => key)];
  }

  /** The creator, and not the custodian, which whoever takes the name could set to anybody. */
  #ownerOf(resource: Resource): string {
    return this.#asOwner(grantParentOf(this.repository.tree, resource).creator);
  }

  #asOwner(id: string): string {
    return id === this.admin ? this.#office : id;
  }

  #lookupOf(recorded: RecordedOwners): ReadonlyMap<string, string> {
    const known = this.#lookups.get(recorded);
    if (known) return known;
    const lookup = new Map(recorded);
    this.#lookups.set(recorded, lookup);
    return lookup;
  }

  #firstOwner(path: string, owner: string): string | undefined {
    const { store, tree } = this.repository;
    const key = readAddress(path, tree.home)?.segments.join('/');
    if (key === undefined || key.length > MAX_PATH) return undefined;
    const known = this.#unsaved.get(key) ?? this.#firstUses.get(key);
    if (known !== undefined) return known;
    if (this.#unsaved.size + this.#firstUses.count() >= MAX_FIRST_USES) return undefined;
    this.#unsaved.set(key, owner);
    // Deferred, because the decision may be running inside a write. After a failure it stays in memory.
    Promise.resolve()
      .then(() => store.write(() => this.#firstUses.put(key, owner)))
      .then(
        () => this.#unsaved.delete(key),
        () => undefined,
      );
    return owner;
  }
}
