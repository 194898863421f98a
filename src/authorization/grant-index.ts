// Finds the grants for a request. A grant is a temporary policy that the gateway stores when a server permits.
import { ResourceType } from '../protocol/resource-types.js';
import type { Repository } from '../resources/repository.js';
import type { Change } from '../resources/resource-writer.js';
import { isInstance, type Resource } from '../store/resource.js';
import type { Table } from '../store/table.js';
import type { Tree } from '../store/tree.js';
import { NONE } from '../util/arrays.js';

/** A grant dated further ahead than this is ended, since the clock that set its expiry was wrong. */
const CLOCK_TOLERANCE_MS = 60_000;

/** The absolute ID that a grant is for. It stands in the notes, which no request can write. */
export function granteeOf(resource: Resource): string | undefined {
  return resource.type === ResourceType.accessControlPolicy ? resource.notes?.grantee : undefined;
}

export function isGrant(resource: Resource): boolean {
  return granteeOf(resource) !== undefined;
}

/** Where the grants for a resource are kept. */
export function grantParentOf(tree: Tree, resource: Resource): Resource {
  return (isInstance(resource) && tree.parentOf(resource)) || resource;
}

export class GrantIndex {
  readonly #stored: Table<number, true>;
  /** The serials of durable grants, by parent and grantee. */
  readonly #index = new Map<number, Map<string, Set<number>>>();
  #ending: Promise<unknown> = Promise.resolve();

  constructor(private readonly repository: Repository) {
    this.#stored = repository.store.table('grants');
    for (const { key } of this.#stored.entries()) {
      const grant = repository.records.resources.get(key);
      if (grant) this.#add(grant);
    }
  }

  get isEmpty(): boolean {
    return this.#index.size === 0;
  }

  /** It counts those of the current write, and those that are yet to be swept. */
  get count(): number {
    return this.#stored.count();
  }

  /** Resolves once every grant that has been seen to be over is gone from the disk. */
  get ended(): Promise<unknown> {
    return this.#ending;
  }

  /** The grants in force, oldest first. */
  of(resource: Resource, grantee: string | undefined): readonly Resource[] {
    const grantParent = isInstance(resource) ? resource.parent : resource.serial;
    const serials = grantee === undefined ? undefined : this.#index.get(grantParent)?.get(grantee);
    return serials
      ? [...serials].map((serial) => this.#inForce(serial)).filter((grant) => grant !== undefined)
      : NONE;
  }

  all(): Resource[] {
    return [...this.#index.values()]
      .flatMap((grantees) => [...grantees.values()].flatMap((serials) => [...serials]))
      .flatMap((serial) => (this.#inForce(serial) && this.repository.tree.at([serial, 0])) ?? []);
  }

  #inForce(serial: number): Resource | undefined {
    const grant = this.repository.records.resources.get(serial);
    if (!grant) return undefined;
    const now = this.repository.clock.now();
    if (now < grant.expires && now > grant.created - CLOCK_TOLERANCE_MS) return grant;
    this.#end(grant);
    return undefined;
  }

  /** Deletes an expired grant at once. Left to the sweep, it could become valid again if the clock went back. */
  #end(grant: Resource): void {
    const { store, records, writer } = this.repository;
    this.#drop(grant);
    const erase = (): void => {
      if (records.resources.get(grant.serial)) writer.remove(grant, 'expiry');
    };
    // A decision may be part of a write, inside which no other can start. The store reports its own failure.
    this.#ending = this.#ending.then(() => store.write(erase)).catch(() => undefined);
  }

  onChange({ kind, resource }: Change): void {
    if (kind === 'updated' || !isGrant(resource)) return;
    if (kind === 'created') this.#stored.put(resource.serial, true);
    else this.#stored.remove(resource.serial);
    this.repository.store.afterWrite((committed) => {
      if (committed && kind === 'created') this.#add(resource);
      else if (committed) this.#drop(resource);
    });
  }

  #add(grant: Resource): void {
    const grantee = granteeOf(grant) ?? '';
    const grantees = this.#index.get(grant.parent) ?? new Map<string, Set<number>>();
    grantees.set(grantee, (grantees.get(grantee) ?? new Set<number>()).add(grant.serial));
    this.#index.set(grant.parent, grantees);
  }

  #drop(grant: Resource): void {
    const grantee = granteeOf(grant) ?? '';
    const grantees = this.#index.get(grant.parent);
    const serials = grantees?.get(grantee);
    if (serials?.delete(grant.serial) && serials.size === 0) grantees?.delete(grantee);
    if (grantees?.size === 0) this.#index.delete(grant.parent);
  }
}
