// Decides what a subscriber may see and whom it may notify, again for each event and each delivery attempt.
import { relinkAccess } from '../../authorization/relink-access.js';
import { callerFor } from '../../authorization/author-validity.js';
import type { Caller, Permit, RequestedAccess } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import { absoluteId } from '../../protocol/identifiers.js';
import type { ChangeOriginator } from '../../resources/resource-type.js';
import { restrict } from '../../resources/type-registry.js';
import type { Resource, Subscriber } from '../../store/resource.js';
import type { Table } from '../../store/table.js';
import type { Event, QueuedNotification } from './queued-notification.js';
import { type Recipient, recipientAt } from './recipients.js';

/** Undefined for all attributes. */
type Visible = ReadonlySet<string> | undefined;

/** What a subscriber could see when the watched resource was deleted. */
interface AccessSnapshot {
  readonly time: number;
  readonly visible: string[] | undefined;
  /** The outbox's sequence number after the last notification. Without it, the snapshot ends only by age. */
  readonly mark?: number;
}

export function subscriberOf(
  { id, notes }: Resource,
  role: 'subscriber' | 'founder' = 'subscriber',
): Subscriber {
  const subscriber = notes?.[role];
  if (!subscriber) throw new Error(`the subscription ${id} has no ${role}`);
  return subscriber;
}

export function isOwn({ id }: Recipient, subscriber: Subscriber): boolean {
  return id !== undefined && id === subscriber.id;
}

export class SubscriberAccess {
  /** By subscription. Without a snapshot, nothing about a deleted resource is sent. */
  readonly #snapshots: Table<number, AccessSnapshot>;

  constructor(
    private readonly core: Pick<
      Core,
      | 'settings'
      | 'authorValidity'
      | 'pathOwners'
      | 'authorizer'
      | 'enforcer'
      | 'store'
      | 'clock'
      | 'tree'
      | 'typeRegistry'
    >,
    private readonly outbox: Outbox,
  ) {
    this.#snapshots = core.store.table('subscription-rights');
  }

  subscriberFrom(author: ChangeOriginator): Subscriber {
    return this.core.authorValidity.record(author);
  }

  /** Where an address in `nu` or `su` leads. Undefined if it is a path that no longer leads to the same entity. */
  recipientOf({ notes }: Resource, attribute: 'nu' | 'su', address: string): Recipient | undefined {
    const { tree, pathOwners } = this.core;
    const recipient = recipientAt(address, tree);
    const { kind, entity } = recipient;
    if (kind === 'url' || absoluteId(address, tree.home) !== undefined) return recipient;
    if (kind === 'unknown') return undefined;
    return !entity || pathOwners.counts(address, entity, notes?.owners?.[attribute]) ? recipient : undefined;
  }

  /** Undefined unless it may retrieve the watched resource, and the child if one is given. */
  visibleAttributes(
    subscriber: Subscriber,
    watched: Resource,
    child?: Resource,
    pending?: Caller['pendingFetches'],
  ): { visible: Visible } | undefined {
    const permit = this.#decide(subscriber, { operation: 'retrieve', resource: watched, child }, pending);
    if (!permit || !child) return permit;
    if (this.core.enforcer.isRetrievalDisabled(child)) return undefined;
    return this.#decide(subscriber, { operation: 'retrieve', resource: child }, pending);
  }

  mayRelink(subscriber: Subscriber, resource: Resource): boolean {
    return this.#decide(subscriber, relinkAccess(resource, this.core)) !== undefined;
  }

  /** Whether it may update the resource, or the given attribute of it. */
  mayUpdate(
    subscriber: Subscriber,
    resource: Resource,
    attribute?: string,
    pending?: Caller['pendingFetches'],
  ): boolean {
    const attributes = attribute === undefined ? [] : [attribute];
    return this.#decide(subscriber, { operation: 'update', resource, attributes }, pending) !== undefined;
  }

  /** A recipient on another CSE is checked by that CSE, against the creator that the notification names. */
  mayNotify(subscriber: Subscriber, recipient: Recipient): boolean {
    const { kind, entity } = recipient;
    const { authorValidity } = this.core;
    if (authorValidity.lapseOf(subscriber) !== undefined || authorValidity.isBlocked(recipient.id))
      return false;
    if (!entity) return kind !== 'unknown';
    const access: RequestedAccess = { operation: 'notify', resource: entity };
    return isOwn(recipient, subscriber) || this.#decide(subscriber, access) !== undefined;
  }

  /** Filters a queued notification's events by the current rules. */
  reauthorize(notification: QueuedNotification, pending?: Caller['pendingFetches']): Event[] {
    const { subscriber, subscription, watched: serial, events } = notification;
    const watched = this.core.tree.at([serial, 0]);
    const last = watched ? undefined : this.#snapshots.get(subscription);
    return events.flatMap((event) => {
      if (event.attempt && watched && !this.mayUpdate(subscriber, watched, undefined, pending)) return [];
      const permit = watched
        ? this.visibleAttributes(subscriber, watched, this.#childOf(event, watched), pending)
        : last && { visible: last.visible && new Set(last.visible) };
      const attributes = permit ? restrict(event.attributes, permit.visible) : {};
      return Object.keys(attributes).length > 0 ? { ...event, attributes } : [];
    });
  }

  /**
   * Records what the subscriber may see, since a deleted resource has no rules left to check. Call in the deleting
   * write, after its last notification is queued.
   */
  snapshotAccess(subscription: Resource, watched: Resource): void {
    const permit = this.visibleAttributes(subscriberOf(subscription), watched);
    if (!permit) return;
    for (const { key, value } of this.#snapshots.entries({ limit: 2 }))
      if (this.#isObsolete(value)) this.#snapshots.remove(key);
    const visible = permit.visible && [...permit.visible];
    this.#snapshots.put(subscription.serial, {
      time: this.core.clock.runningTime(),
      visible,
      mark: this.outbox.lastSequence,
    });
  }

  #isObsolete({ time, mark }: AccessSnapshot): boolean {
    const { clock, settings } = this.core;
    if (mark !== undefined && this.outbox.isPast(mark)) return true;
    return time + settings.delivery.outboxAge * 1000 < clock.runningTime();
  }

  #childOf({ child, attributes }: Event, watched: Resource): Resource | undefined {
    if (!child) return undefined;
    if (child.position === 0) return this.core.tree.at([child.serial, 0]);
    // An instance has no rules of its own, so a stand-in serves even after it has been evicted.
    const { serial, created, modified, expires } = watched;
    const common = { created, modified, expires, stateTag: 0, revision: 0, creator: '' };
    return { ...common, ...child, parent: serial, attributes };
  }

  #decide(
    subscriber: Subscriber,
    access: RequestedAccess,
    pending?: Caller['pendingFetches'],
  ): Permit | undefined {
    const { authorizer, authorValidity, clock } = this.core;
    if (authorValidity.lapseOf(subscriber) !== undefined) return undefined;
    return authorizer.decide(callerFor(subscriber, clock.timeOfDay(), pending), access);
  }
}
