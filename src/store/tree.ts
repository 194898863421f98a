import { type Address, readAddress } from '../protocol/address.js';
import { type CseIdentity, MAX_ID_LENGTH } from '../protocol/identifiers.js';
import { NEVER } from '../protocol/time.js';
import type { Clock } from './guarded-clock.js';
import { digestOf } from './indexes.js';
import { ageLimitOf, EMPTY_STATS, parseInstanceId } from './instances.js';
import { LiveInstances } from './live-instances.js';
import type { ResourceTables } from './resource-tables.js';
import {
  BASE_SERIAL,
  isInstance,
  NO_PARENT,
  type ResourceKey,
  type Resource,
  type InstanceStats,
} from './resource.js';
import { type SearchScope, searchSubtree, WHOLE_TREE } from './subtree-keys.js';
import { prefixed } from './table.js';

/** What names and IDs are made of: unreserved URI characters (RFC 3986). */
const NAME = /^[\w.~-]+$/;

export function isName(text: string): boolean {
  return text.length <= MAX_ID_LENGTH && NAME.test(text);
}

/** The resource tree as requests see it: nothing expired, and nothing below what is expired or deleted. */
export class Tree {
  readonly #live: LiveInstances;

  constructor(
    private readonly tables: ResourceTables,
    private readonly clock: Clock,
    readonly home: CseIdentity,
  ) {
    this.#live = new LiveInstances(tables.instances, tables.indexes, clock);
  }

  get base(): Resource {
    const base = this.tables.resources.get(BASE_SERIAL);
    if (!base) throw new Error('the store has no CSEBase');
    return base;
  }

  byId(id: string): Resource | undefined {
    if (!isName(id)) return undefined;
    const listed = this.tables.withId(id);
    if (listed) return this.#ifAlive(listed);
    const instance = parseInstanceId(id);
    const parent = instance && this.tables.withId(instance.parentId);
    return instance && parent && this.at([parent.serial, instance.position]);
  }

  at(resourceKey: ResourceKey): Resource | undefined {
    return this.#ifAlive(this.tables.at(resourceKey));
  }

  parentOf(resource: Resource): Resource | undefined {
    return resource.parent === NO_PARENT ? undefined : this.tables.resources.get(resource.parent);
  }

  /** The resource, its parent, and so on up to the CSEBase. */
  lineageOf(resource: Resource): Resource[] {
    const lineage = [];
    for (let each: Resource | undefined = resource; each; each = this.parentOf(each)) lineage.push(each);
    return lineage;
  }

  /** `gateway/plant/boiler` */
  pathOf(resource: Resource): string {
    const names = this.lineageOf(resource).map((each) => each.name);
    return names.reverse().join('/');
  }

  /** When a resource expires. An instance also expires with its container, and at the container's `mia`. */
  expiryOf(resource: Resource): number {
    const parent = isInstance(resource) ? this.parentOf(resource) : undefined;
    return parent
      ? Math.min(resource.expires, parent.expires, ageLimitOf(resource, parent))
      : resource.expires;
  }

  child(parent: Resource, name: string): Resource | undefined {
    return isName(name) ? this.#unlessExpired(this.tables.withName(parent.serial, name)) : undefined;
  }

  /** The resource that a local address begins with. */
  startOf({ local, segments: [first] }: Address): Resource | undefined {
    if (!local || first === undefined) return undefined;
    return first === this.home.name ? this.base : this.byId(first);
  }

  /** A stored resource by any form of address. It knows no virtual ones, such as `la`. */
  find(text: string): Resource | undefined {
    const address = readAddress(text, this.home);
    let resource = address && this.startOf(address);
    for (const name of address?.segments.slice(1) ?? []) resource &&= this.child(resource, name);
    return resource;
  }

  /** The children other than instances, by type and then by age. */
  *children(parent: Resource, type?: number): Generator<Resource> {
    for (const child of this.childrenWithGaps(parent, type)) if (child) yield child;
  }

  /** Here and in `ofType` and `labelled`, an expired entry yields undefined, so that a caller can pause in a long run. */
  *childrenWithGaps(parent: Resource, type?: number): Generator<Resource | undefined> {
    const range = type === undefined ? prefixed(parent.serial) : prefixed(parent.serial, type);
    for (const { key } of this.tables.indexes.children.entries(range))
      yield this.#unlessExpired(this.tables.resources.get(key[2]));
  }

  /** Oldest first. */
  instances(parent: Resource): Generator<Resource> {
    return this.#live.of(parent, 'oldest first');
  }

  newestInstances(parent: Resource): Generator<Resource> {
    return this.#live.of(parent, 'newest first');
  }

  latest(parent: Resource): Resource | undefined {
    if (!parent.tally?.count) return undefined;
    const last = this.#unlessExpired(this.tables.instances.last(parent, parent.tally));
    if (last) return last;
    const [newest] = this.newestInstances(parent);
    return newest;
  }

  oldest(parent: Resource): Resource | undefined {
    if (!this.latest(parent)) return undefined;
    const [oldest] = this.instances(parent);
    return oldest;
  }

  /** The container's statistics, without the instances that have expired since the last sweep. */
  statsOf(parent: Resource): InstanceStats {
    if (this.latest(parent)) return this.#live.statsOf(parent);
    return { ...(parent.tally ?? EMPTY_STATS), count: 0, bytes: 0 };
  }

  /** The subtree of `top`, for `ofType` and `labelled`. They may also yield `top` itself. */
  scopeBelow(top: Resource, levels = Infinity, withInstances = true): SearchScope {
    return { lineage: this.tables.lineageOf(top.serial), levels, withInstances };
  }

  /** The resources of a type, each parent before its children and siblings by age. Instances are not indexed. */
  *ofType(type: number, scope = WHOLE_TREE): Generator<Resource | undefined> {
    for (const key of searchSubtree(this.tables.indexes.types, type, scope)) yield key && this.at(key);
  }

  *labelled(label: string, scope = WHOLE_TREE): Generator<Resource | undefined> {
    for (const key of searchSubtree(this.tables.indexes.labels, digestOf(label), scope))
      yield key && this.at(key);
  }

  /** Undefined if it, or anything above it, has expired or been deleted. */
  #ifAlive(resource: Resource | undefined): Resource | undefined {
    for (let each = resource; each && !this.#hasExpired(each); each = this.parentOf(each)) {
      if (each.parent === NO_PARENT) return resource;
    }
    return undefined;
  }

  #unlessExpired(resource: Resource | undefined): Resource | undefined {
    return resource && !this.#hasExpired(resource) ? resource : undefined;
  }

  #hasExpired(resource: Resource): boolean {
    const expiry = this.expiryOf(resource);
    return expiry < NEVER && expiry <= this.clock.now();
  }
}
