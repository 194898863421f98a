// Queues the notifications for each change, inside the change's write.
import type { Core } from '../../cse/core.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { formatTimestamp } from '../../protocol/time.js';
import { entityIdOf } from '../../resources/find-registration.js';
import type { Change } from '../../resources/resource-writer.js';
import { restrict } from '../../resources/type-registry.js';
import { EventType } from '../../resources/types/subscription.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { asNumber } from '../../util/value.js';
import { NotificationBatches } from './batch-notify.js';
import { criteriaOf, type SubscriptionCriteria } from './criteria.js';
import { eventOf, matchesEventType, type ResourceEvent, resourceEventOf, updateEventOf } from './events.js';
import { MissingDataWindows } from './missing-data-windows.js';
import type { NotificationSender } from './notification-sender.js';
import type { Attempt, Event } from './queued-notification.js';
import { type SubscriberAccess, subscriberOf } from './subscriber-access.js';
import { SubscriptionIndex } from './subscription-index.js';

const CRITERIA_CACHE_SIZE = 2048;
/**
 * How many subscriptions are notified in the write that deletes a subtree. The rest get only their deletion
 * notification, at the purge.
 */
const MAX_DELETIONS_PER_WRITE = 512;

export class Notifier {
  readonly batches: NotificationBatches;
  readonly #subscriptionIndex: SubscriptionIndex;
  readonly #missingDataWindows: MissingDataWindows;
  /** By revision. */
  readonly #criteria = new BoundedCache<number, SubscriptionCriteria>(CRITERIA_CACHE_SIZE);

  constructor(
    private readonly core: Pick<
      Core,
      'logger' | 'store' | 'clock' | 'records' | 'tree' | 'typeRegistry' | 'writer'
    >,
    private readonly access: SubscriberAccess,
    private readonly sender: NotificationSender,
  ) {
    this.#subscriptionIndex = new SubscriptionIndex(core);
    this.#missingDataWindows = new MissingDataWindows(core);
    this.batches = new NotificationBatches(core, (serial) => {
      const events = this.batches.take(serial);
      const subscription = core.records.resources.get(serial);
      if (subscription) this.#send(subscription, events);
    });
  }

  /** Inside a write. */
  notifyAttempt(subscription: Resource, attempt: Attempt): void {
    const watched = this.core.tree.parentOf(subscription);
    if (!watched || !this.access.mayUpdate(subscriberOf(subscription), watched)) return;
    const event = this.#eventFor(
      subscription,
      resourceEventOf(this.core.typeRegistry, EventType.attempt, watched),
    );
    this.#sendOrBatch(subscription, event && { ...event, attempt });
  }

  onChange(change: Change): void {
    const { resource } = change;
    const isSubscription = resource.type === ResourceType.subscription;
    switch (change.kind) {
      case 'created':
        // First, so that a subscription is not told of itself.
        if (!change.author.imported) this.#notifyParentSubscribers(EventType.childCreated, resource);
        return isSubscription ? this.#subscriptionIndex.add(resource) : undefined;
      case 'updated':
        return isSubscription ? this.#onSubscriptionUpdate(change) : this.#notifyUpdate(change);
      case 'deleted':
        if (isSubscription) this.#end(resource);
        else if (!isInstance(resource)) this.#endAllBelow(resource);
        return this.#notifyParentSubscribers(EventType.childDeleted, resource);
      case 'purged':
        return isSubscription ? this.#end(resource) : undefined;
    }
  }

  #notifyParentSubscribers(type: number, child: Resource): void {
    const serials = this.#subscriptionIndex.findByParent(child.parent);
    const watched = serials.length > 0 && this.core.tree.parentOf(child);
    if (!watched) return;
    const resourceEvent = resourceEventOf(this.core.typeRegistry, type, watched, child);
    for (const subscription of this.#unexpired(serials))
      this.#sendOrBatch(subscription, this.#eventFor(subscription, resourceEvent));
  }

  #notifyUpdate({ resource, before, given }: Change & { kind: 'updated' }): void {
    const serials = this.#subscriptionIndex.findByParent(resource.serial);
    if (serials.length === 0) return;
    const resourceEvent = updateEventOf(this.core.typeRegistry, resource, before, given);
    for (const subscription of this.#unexpired(serials))
      this.#sendOrBatch(subscription, this.#eventFor(subscription, resourceEvent));
  }

  onMissingData(series: Resource, times: readonly number[]): void {
    const points = times.map(formatTimestamp);
    for (const subscription of this.#unexpired(this.#subscriptionIndex.findByParent(series.serial)))
      this.#sendOrBatch(subscription, this.#reportFor(subscription, series, points));
  }

  /** Reads each subscription only when it is reached, since notifying one may delete another. */
  *#unexpired(serials: readonly number[]): Generator<Resource> {
    for (const serial of serials) {
      const subscription = this.core.records.resources.get(serial);
      if (subscription && subscription.expires > this.core.clock.now()) yield subscription;
    }
  }

  #eventFor(subscription: Resource, resourceEvent: ResourceEvent): Event | undefined {
    const criteria = this.#criteriaOf(subscription);
    if (!matchesEventType(criteria, resourceEvent)) return undefined;
    const permit = this.access.visibleAttributes(
      subscriberOf(subscription),
      resourceEvent.watched,
      resourceEvent.child,
    );
    return permit && eventOf(criteria, resourceEvent, permit.visible);
  }

  #reportFor(subscription: Resource, series: Resource, points: readonly string[]): Event | undefined {
    const { events, missing } = this.#criteriaOf(subscription);
    if (!missing || !events.includes(EventType.missingData)) return undefined;
    const report = this.#missingDataWindows.add(subscription.serial, points, missing);
    const permit = report && this.access.visibleAttributes(subscriberOf(subscription), series);
    return (
      permit && { type: EventType.missingData, root: 'm2m:tsn', attributes: restrict(report, permit.visible) }
    );
  }

  #sendOrBatch(subscription: Resource, event: Event | undefined): void {
    if (!event || Object.keys(event.attributes).length === 0) return;
    const { serial } = subscription;
    const { batch, keepsLatest } = this.#criteriaOf(subscription);
    if (!batch) this.#send(subscription, [event]);
    else if (this.batches.add(serial, event, batch, keepsLatest === 'always'))
      this.#send(subscription, this.batches.take(serial));
  }

  /** `exc` (expirationCounter) counts a notification when it enters the outbox, not when it is delivered. */
  #send(subscription: Resource, events: Event[]): void {
    const { writer, records } = this.core;
    this.sender.postEvents(subscription, this.#criteriaOf(subscription), events);
    const left = asNumber(subscription.attributes.exc);
    if (
      left === undefined ||
      !this.#subscriptionIndex.has(subscription.serial) ||
      !records.isAttached(subscription)
    )
      return;
    if (left === 1) writer.remove(subscription, writer.gateway);
    else if (subscription.expires > this.core.clock.now())
      writer.update(subscription, { exc: left - 1 }, writer.gateway);
  }

  #onSubscriptionUpdate({ before, given }: Change & { kind: 'updated' }): void {
    if (given.enc !== undefined) this.#missingDataWindows.forget(before.serial);
    // Send the pending batch with the old criteria and subscriber, under which it was collected.
    if (['nu', 'enc', 'bn', 'ln'].some((name) => given[name] !== undefined)) this.#flush(before);
  }

  #endAllBelow(top: Resource): void {
    const { typeRegistry, records, tree, clock } = this.core;
    for (const serial of this.#subscriptionIndex.findInSubtree(top.serial, MAX_DELETIONS_PER_WRITE)) {
      const stored = records.resources.get(serial);
      const subscription = stored && outlivingRegistration(stored, entityIdOf(top, tree));
      const watched = subscription && tree.parentOf(subscription);
      // One below an earlier deletion is left to the purge.
      if (!subscription || !watched || !records.isAttached(watched)) continue;
      const isUnexpired = subscription.expires > clock.now() || subscription.expires >= top.expires;
      const resourceEvent = resourceEventOf(typeRegistry, EventType.deleted, watched);
      this.#end(subscription, isUnexpired ? this.#eventFor(subscription, resourceEvent) : undefined);
      this.access.snapshotAccess(subscription, watched);
    }
  }

  #end(subscription: Resource, last?: Event): void {
    if (!this.#subscriptionIndex.remove(subscription)) return;
    this.#sendOrBatch(subscription, last);
    this.#flush(subscription);
    this.#missingDataWindows.forget(subscription.serial);
    this.sender.postDeletion(subscription);
    this.#criteria.delete(subscription.revision);
  }

  #flush(subscription: Resource): void {
    const events = this.batches.take(subscription.serial);
    if (events.length > 0) this.sender.postEvents(subscription, this.#criteriaOf(subscription), events);
  }

  #criteriaOf({ revision, attributes }: Resource): SubscriptionCriteria {
    const known = this.#criteria.get(revision);
    if (known) return known;
    const criteria = criteriaOf(attributes);
    this.#criteria.set(revision, criteria);
    return criteria;
  }
}

/** A subscription that ends with its subscriber's own registration may still report that end. */
function outlivingRegistration(subscription: Resource, deregistered: string | undefined): Resource {
  const subscriber = subscriberOf(subscription);
  if (deregistered === undefined || subscriber.registration !== deregistered) return subscription;
  return {
    ...subscription,
    notes: { ...subscription.notes, subscriber: { ...subscriber, registration: undefined } },
  };
}
