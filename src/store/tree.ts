import { type Address, readAddress } from '../protocol/address.js';
import { type CseIdentity, MAX_ID_LENGTH } from '../protocol/identifiers.js';
import { NEVER } from '../protocol/time.js';
import type { Clock } from './guarded-clock.js';
import { digestOf } from './indexes.js';
import { ageLimitOf, EMPTY_STATS, parseInstanceId, without } from './instances.js';
import type { ResourceTables } from './resource-tables.js';
import {
  BASE_SERIAL,
  isInstance,
  NO_PARENT,
  type ResourceKey,
  type Resource,
  type InstanceStats,
} from './resource.js';
import { prefixed } from './table.js';

/** What names and IDs are made of: unreserved URI characters (RFC 3986). */
const NAME = /^[\w.~-]+$/;
/** How many expired instances, not yet swept, a count corrects for. */
const CORRECTION_LIMIT = 2000;

export function isName(text: string): boolean {
  return text.length <= MAX_ID_LENGTH && NAME.test(text);
}

/** The resource tree as requests see it: nothing expired, and nothing below what is expired or deleted. */
export class Tree {
  constructor(
    private readonly tables: ResourceTables,
    private readonly clock: Clock,
    readonly home: CseIdentity,
  ) {}

  get base(): Resource {
    const base = this.tables.resources.get(BASE_SERIAL);
    if (!base) throw new Error('the store has no CSEBase');
    return base;
  }

  byId(id: string): Resource | undefined {
    if (!isName(id)) return undefined;
    const resourceKey = this.tables.indexes.ids.get(id);
    if (resourceKey) return this.#ifAlive(this.tables.listedAt(resourceKey));
    const instance = parseInstanceId(id);
    const parent = instance && this.tables.indexes.ids.get(instance.parentId);
    return instance && parent && this.at([parent[0], instance.position]);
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
    if (!isName(name)) return undefined;
    const resourceKey = this.tables.indexes.names.get([parent.serial, name]);
    if (resourceKey) return this.#unlessExpired(this.tables.listedAt(resourceKey));
    const instance = parseInstanceId(name);
    if (instance?.parentId !== parent.id) return undefined;
    const found = this.#unlessExpired(this.tables.instances.at(parent, instance.position));
    return found?.name === name ? found : undefined;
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
    const range = type === undefined ? prefixed(parent.serial) : prefixed(parent.serial, type);
    for (const { key } of this.tables.indexes.children.entries(range)) {
      const child = this.#unlessExpired(this.tables.resources.get(key[2]));
      if (child) yield child;
    }
  }

  /** Oldest first. */
  *instances(parent: Resource): Generator<Resource> {
    if (!parent.tally?.count) return;
    for (const instance of this.tables.instances.of(parent))
      if (this.#unlessExpired(instance)) yield instance;
  }

  *newestInstances(parent: Resource): Generator<Resource> {
    if (!parent.tally?.count) return;
    for (const instance of this.tables.instances.newestFirst(parent)) {
      if (this.#unlessExpired(instance)) yield instance;
      else if (ageLimitOf(instance, parent) <= this.clock.now()) return;
    }
  }

  latest(parent: Resource): Resource | undefined {
    if (!parent.tally?.count) return undefined;
    const last = this.#unlessExpired(this.tables.instances.at(parent, parent.tally.last));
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
    let stats = parent.tally ?? EMPTY_STATS;
    if (!this.latest(parent)) return { ...stats, count: 0, bytes: 0 };
    const now = this.clock.now();
    const { instances, indexes } = this.tables;
    if ((stats.agesAt ?? Infinity) <= now) {
      for (const instance of instances.of(parent, { ...prefixed(parent.serial), limit: CORRECTION_LIMIT })) {
        if (ageLimitOf(instance, parent) > now) break;
        stats = without(instance, stats);
      }
    }
    for (const { key } of indexes.expiry.entries({ end: [now + 1], limit: CORRECTION_LIMIT })) {
      const instance = key[1] === parent.serial && key[2] > 0 && instances.at(parent, key[2]);
      if (instance && ageLimitOf(instance, parent) > now) stats = without(instance, stats);
    }
    return stats;
  }

  /**
   * Every resource of a type, oldest first; instances are not indexed. Here and in `labelled`, an expired or
   * deleted entry yields undefined, so that a caller can pause in a long run of them.
   */
  *ofType(type: number): Generator<Resource | undefined> {
    for (const { key } of this.tables.indexes.types.entries(prefixed(type))) yield this.at([key[1], 0]);
  }

  *labelled(label: string): Generator<Resource | undefined> {
    for (const { key } of this.tables.indexes.labels.entries(prefixed(digestOf(label)))) {
      yield this.at([key[1], key[2]]);
    }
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
