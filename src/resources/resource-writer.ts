import { badRequest } from '../protocol/errors.js';
import { ownId } from '../protocol/identifiers.js';
import { isInstanceType, ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import type { Backlog } from '../store/backlog/backlog.js';
import type { Clock } from '../store/guarded-clock.js';
import { sizeOf } from '../store/instances.js';
import type { ResourceTables } from '../store/resource-tables.js';
import { isInstance, type Resource } from '../store/resource.js';
import { isName, type Tree } from '../store/tree.js';
import type { Growth } from '../store/usage.js';
import { RequestError } from '../util/request-error.js';
import { asString, type Fields, quote } from '../util/value.js';
import { type AttributeTable, checkAttributes } from './attributes.js';
import { draftOf, expiryOf, randomId } from './build-draft.js';
import { InstanceWriter, type NewInstance } from './instance-writer.js';
import type { ChangeOriginator, Draft, ResourceTypeDefinition } from './resource-type.js';
import { requireRoom, SLICE } from './retention.js';
import type { RequestContent, ResourceTypeRegistry } from './type-registry.js';

export interface WriterLimits {
  readonly nameLength: number;
  readonly treeDepth: number;
  /** Seconds. */
  readonly maxLifetime?: number;
}

/** A resource as it was saved. The instance that records a flexContainer's change counts in that change's growth. */
interface Saved {
  readonly resource: Resource;
  readonly growth?: Growth;
}

/**
 * Reported inside the write. `deleted` comes just before the removal, while the resource can still be read.
 * Its descendants follow as `purged`, perhaps in later writes, when their ancestors are already gone.
 * Instances are not reported when purged, or when they make way for newer ones (TS-0004 clause 7.4.7.2.1).
 */
export type Change =
  | (Saved & { readonly kind: 'created'; readonly author: ChangeOriginator })
  | (Saved & {
      readonly kind: 'updated';
      readonly author: ChangeOriginator;
      readonly before: Resource;
      readonly given: Readonly<Fields>;
    })
  | { readonly kind: 'deleted'; readonly resource: Resource; readonly author: ChangeOriginator | 'expiry' }
  | { readonly kind: 'purged'; readonly resource: Resource };

/** Refuses a change by throwing, which undoes it. It writes nothing. */
export type ChangeCheck = (change: Change) => void;

/** Reacts to a change that has passed every check. Its own writes are part of that change. */
export interface ChangeListener {
  onChange(change: Change): void;
}

/** Every change to the tree goes through here, inside `Store.write`. It checks content, not privileges. */
export class ResourceWriter {
  /** The author of what the gateway does by itself. */
  readonly gateway: ChangeOriginator;
  readonly instances: InstanceWriter;
  #checks: readonly ChangeCheck[] = [];
  #listeners: readonly ChangeListener[] = [];

  constructor(
    private readonly records: ResourceTables,
    private readonly tree: Tree,
    private readonly typeRegistry: ResourceTypeRegistry,
    private readonly clock: Clock,
    private readonly backlog: Backlog,
    private readonly limits: WriterLimits,
  ) {
    this.instances = new InstanceWriter(records, clock, backlog, (resource) =>
      this.#report({ kind: 'deleted', resource, author: 'expiry' }),
    );
    this.gateway = {
      from: tree.home.id,
      id: ownId(tree.home),
      admin: true,
      gateway: true,
      mayRetrieve: () => true,
    };
  }

  /** Called once, by gateway.ts. */
  connect(wiring: { checks: readonly ChangeCheck[]; listeners: readonly ChangeListener[] }): void {
    this.#checks = wiring.checks;
    this.#listeners = wiring.listeners;
  }

  /** The checks of a Create that need no write. */
  checkCreate(parent: Resource, { definition, given }: RequestContent): void {
    if (!definition.parents.includes(parent.type)) {
      const cause = `a <${definition.name}> cannot be created under a <${this.typeRegistry.of(parent).name}>`;
      throw new RequestError(Status.invalidChildType, cause);
    }
    checkAttributes(tableFor(definition, given), given, true, definition.name);
  }

  checkUpdate({ definition, given }: RequestContent): void {
    if (isInstanceType(definition.type)) {
      throw new RequestError(Status.operationNotAllowed, `a <${definition.name}> cannot be updated`);
    }
    checkAttributes(tableFor(definition, given), given, false, definition.name);
  }

  /** `parent` must have been read in this write, after its last change. So too for the two below. */
  create(parent: Resource, content: RequestContent, author: ChangeOriginator): Resource {
    const { definition, given, id, created, epoch, position } = content;
    if (!author.gateway) this.checkCreate(parent, content);
    const proposal = { parent, current: undefined, given, author };
    const draft = draftOf(definition, proposal, this.tree, this.clock.now());
    draft.id ??= id;
    const { resource, growth } = isInstanceType(definition.type)
      ? this.#append(parent, draft, { type: definition.type, created, epoch, position })
      : this.#insert(parent, definition, draft);
    return this.#conclude({ kind: 'created', resource, growth, author }, draft);
  }

  update(before: Resource, given: Fields, author: ChangeOriginator): Resource {
    const definition = this.typeRegistry.of(before);
    if (!author.gateway || isInstance(before)) this.checkUpdate({ definition, given });
    const proposal = { parent: this.tree.parentOf(before), current: before, given, author };
    const draft = draftOf(definition, proposal, this.tree, this.clock.now());
    const resource = this.instances.afterUpdate(before, {
      ...before,
      ...settled(draft),
      expires: expiryOf(draft, this.limits.maxLifetime),
      stateTag: before.stateTag + 1,
    });
    const growth = this.records.save(resource, before);
    return this.#conclude({ kind: 'updated', resource, growth, author, before, given }, draft);
  }

  remove(resource: Resource, author: ChangeOriginator | 'expiry'): void {
    this.#report({ kind: 'deleted', resource, author });
    // Read anew, since a listener may have changed it.
    const stored = this.records.resources.get(isInstance(resource) ? resource.parent : resource.serial);
    if (!stored) return;
    if (isInstance(resource)) return this.instances.remove(stored, resource, author === 'expiry');
    this.records.erase(stored);
    this.#countChildChange(stored);
    this.purge();
  }

  /** Erases a slice of what deletions have left behind. */
  purge(): void {
    this.records.purge(SLICE, (resource) =>
      isInstance(resource) ? this.backlog.evicted(resource) : this.#report({ kind: 'purged', resource }),
    );
  }

  /** Reports a change, and first adds the instance that records it where the resource keeps those. */
  #conclude(change: Change & { kind: 'created' | 'updated' }, draft: Draft): Resource {
    const { author } = change;
    const attributes = author.imported ? undefined : draft.definition.versionOf?.(draft);
    if (!attributes) {
      this.#report(change);
      return change.resource;
    }
    const version = { ...draft, current: undefined, given: {}, attributes };
    const instance = this.#append(change.resource, version, { type: ResourceType.flexContainerInstance });
    const resource = this.records.resources.get(change.resource.serial) ?? change.resource;
    const bytes = (change.growth?.bytes ?? 0) + (instance.growth?.bytes ?? 0);
    this.#report({ ...change, resource, growth: { creator: resource.creator, bytes } });
    this.#report({ kind: 'created', resource: instance.resource, author });
    return resource;
  }

  #insert(parent: Resource, definition: ResourceTypeDefinition, draft: Draft): Saved {
    if (this.tree.lineageOf(parent).length > this.limits.treeDepth) {
      throw badRequest(`the tree may be at most ${this.limits.treeDepth} levels deep`);
    }
    const id = draft.id ?? randomId(definition.prefix);
    this.#releaseIfExpired(this.records.withId(id), `the ID ${id}`);
    const resource: Resource = {
      serial: this.records.nextSerial(),
      position: 0,
      parent: parent.serial,
      id,
      name: this.#claimName(parent, asString(draft.given.rn) ?? id),
      type: definition.type,
      ...(definition.specialization !== undefined && { specialization: definition.specialization }),
      created: draft.now,
      expires: expiryOf(draft, this.limits.maxLifetime),
      stateTag: 0,
      creator: draft.creator ?? draft.author.id ?? draft.author.from,
      ...settled(draft),
    };
    if (!draft.author.imported) this.#countChildChange(resource);
    return { resource, growth: this.records.save(resource, undefined) };
  }

  /** A container's `st` counts each child that comes or goes (TS-0001 clause 9.6.1.3.2), except the gateway's grants. */
  #countChildChange(child: Resource): void {
    const parent = this.tree.parentOf(child);
    if (parent?.type === ResourceType.container && child.type !== ResourceType.accessControlPolicy)
      this.records.save({ ...parent, stateTag: parent.stateTag + 1 }, parent);
  }

  #append(holder: Resource, draft: Draft, details: NewInstance): Saved {
    requireRoom(holder, sizeOf(draft));
    const requested = asString(draft.given.rn);
    if (requested === undefined) return this.instances.append(holder, draft, details);
    const name = this.#claimName(holder, requested);
    // Claiming a name may have removed an expired instance.
    const current = this.records.resources.get(holder.serial) ?? holder;
    return this.instances.append(current, draft, details, name);
  }

  #claimName(parent: Resource, name: string): string {
    const { nameLength } = this.limits;
    if (name.length > nameLength) throw badRequest(`rn may have at most ${nameLength} characters`);
    if (!isName(name) || name === '.' || name === '..') {
      throw badRequest(`rn may hold only letters, digits and - . _ ~, not ${quote(name)}`);
    }
    const { instanceType, virtual } = this.typeRegistry.of(parent);
    const reserved =
      instanceType !== undefined && (name === 'la' || name === 'ol' || name.startsWith(`${parent.id}.`));
    if (reserved || virtual?.includes(name))
      throw new RequestError(Status.conflict, `the name ${name} is reserved here`);
    this.#releaseIfExpired(this.records.withName(parent.serial, name), `the name ${name}`);
    return name;
  }

  /** An expired resource gives up its name and ID at once, without waiting for the sweep. */
  #releaseIfExpired(occupant: Resource | undefined, what: string): void {
    if (!occupant) return;
    if (this.tree.expiryOf(occupant) > this.clock.safeExpiryTime())
      throw new RequestError(Status.conflict, `${what} is taken`);
    this.remove(occupant, 'expiry');
  }

  #report(change: Change): void {
    for (const check of this.#checks) check(change);
    for (const listener of this.#listeners) listener.onChange(change);
  }
}

function tableFor({ attributes, otherAttributes }: ResourceTypeDefinition, given: Fields): AttributeTable {
  if (!otherAttributes) return attributes;
  return { ...Object.fromEntries(Object.keys(given).map((name) => [name, otherAttributes])), ...attributes };
}

function settled(draft: Draft): Pick<Resource, 'modified' | 'revision' | 'attributes' | 'notes'> {
  return { modified: draft.now, revision: draft.revision, attributes: draft.attributes, notes: draft.notes };
}
