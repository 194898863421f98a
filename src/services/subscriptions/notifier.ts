// Hears each change inside its write, and posts what the subscriptions on it ask for.
import type { Core } from '../../cse/core.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { formatTimestamp } from '../../protocol/time.js';
import type { Change } from '../../resources/resource-writer.js';
import { restrict } from '../../resources/type-registry.js';
import { EventType } from '../../resources/types/subscription.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { asNumber } from '../../util/value.js';
import { NotificationBatches } from './batch-notify.js';
import { type SubscriptionCriteria, termsOf } from './criteria.js';
import { eventOf, matchesEventType, occurrenceOf, type ResourceEvent, updateOf } from './events.js';
import { MissingDataWindows } from './missing-data-windows.js';
import type { NotificationSender } from './notification-sender.js';
import type { Attempt, Event } from './queued-notification.js';
import { type SubscriberAccess, subscriberOf } from './subscriber-access.js';
import { SubscriptionIndex } from './subscription-index.js';

const REMEMBERED_TERMS = 2048;
/** In the write that deletes a subtree. Any further ones get only their deletion notice, at the purge. */
const MAX_DELETIONS_PER_WRITE = 512;

export class Notifier {
  readonly batches: NotificationBatches;
  readonly #subscriptionIndex: SubscriptionIndex;
  readonly #gaps: MissingDataWindows;
  /** By revision. */
  readonly #terms = new BoundedCache<number, SubscriptionCriteria>(REMEMBERED_TERMS);

  constructor(
    private readonly core: Pick<
      Core,
      'logger' | 'store' | 'clock' | 'records' | 'tree' | 'typeRegistry' | 'writer'
    >,
    private readonly rights: SubscriberAccess,
    private readonly sender: NotificationSender,
  ) {
    this.#subscriptionIndex = new SubscriptionIndex(core);
    this.#gaps = new MissingDataWindows(core);
    this.batches = new NotificationBatches(core, (serial) => {
      const events = this.batches.take(serial);
      const subscription = core.records.resources.get(serial);
      if (subscription) this.#send(subscription, events);
    });
  }

  /** Inside a write. */
  tellOfAttempt(subscription: Resource, attempt: Attempt): void {
    const watched = this.core.tree.parentOf(subscription);
    if (!watched || !this.rights.mayUpdate(subscriberOf(subscription), watched)) return;
    const event = this.#eventFor(
      subscription,
      occurrenceOf(this.core.typeRegistry, EventType.attempt, watched),
    );
    this.#offer(subscription, event && { ...event, attempt });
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
        return isSubscription ? this.#amend(change) : this.#tellOfUpdate(change);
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
    const occurrence = occurrenceOf(this.core.typeRegistry, type, watched, child);
    for (const subscription of this.#unexpired(serials))
      this.#offer(subscription, this.#eventFor(subscription, occurrence));
  }

  #tellOfUpdate({ resource, before, given }: Change & { kind: 'updated' }): void {
    const serials = this.#subscriptionIndex.findByParent(resource.serial);
    if (serials.length === 0) return;
    const occurrence = updateOf(this.core.typeRegistry, resource, before, given);
    for (const subscription of this.#unexpired(serials))
      this.#offer(subscription, this.#eventFor(subscription, occurrence));
  }

  onMissingData(series: Resource, times: readonly number[]): void {
    const points = times.map(formatTimestamp);
    for (const subscription of this.#unexpired(this.#subscriptionIndex.findByParent(series.serial)))
      this.#offer(subscription, this.#reportFor(subscription, series, points));
  }

  /** Each is read when its turn comes, since telling one may end another. */
  *#unexpired(serials: readonly number[]): Generator<Resource> {
    for (const serial of serials) {
      const subscription = this.core.records.resources.get(serial);
      if (subscription && subscription.expires > this.core.clock.now()) yield subscription;
    }
  }

  #eventFor(subscription: Resource, occurrence: ResourceEvent): Event | undefined {
    const terms = this.#termsOf(subscription);
    if (!matchesEventType(terms, occurrence)) return undefined;
    const sight = this.rights.visibleAttributes(
      subscriberOf(subscription),
      occurrence.watched,
      occurrence.child,
    );
    return sight && eventOf(terms, occurrence, sight.visible);
  }

  #reportFor(subscription: Resource, series: Resource, points: readonly string[]): Event | undefined {
    const { events, missing } = this.#termsOf(subscription);
    if (!missing || !events.includes(EventType.missingData)) return undefined;
    const report = this.#gaps.add(subscription.serial, points, missing);
    const sight = report && this.rights.visibleAttributes(subscriberOf(subscription), series);
    return (
      sight && { type: EventType.missingData, root: 'm2m:tsn', attributes: restrict(report, sight.visible) }
    );
  }

  #offer(subscription: Resource, event: Event | undefined): void {
    if (!event || Object.keys(event.attributes).length === 0) return;
    const { serial } = subscription;
    const { batch, keepsLatest } = this.#termsOf(subscription);
    if (!batch) this.#send(subscription, [event]);
    else if (this.batches.add(serial, event, batch, keepsLatest === 'always'))
      this.#send(subscription, this.batches.take(serial));
  }

  /** `exc` counts a notification when it enters the outbox, which sees to the rest. */
  #send(subscription: Resource, events: Event[]): void {
    const { writer, records } = this.core;
    this.sender.postEvents(subscription, this.#termsOf(subscription), events);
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

  #amend({ before, given }: Change & { kind: 'updated' }): void {
    if (given.enc !== undefined) this.#gaps.forget(before.serial);
    // What was gathered leaves on the terms, and with the rights, under which it was gathered.
    if (['nu', 'enc', 'bn', 'ln'].some((name) => given[name] !== undefined)) this.#flush(before);
  }

  #endAllBelow(top: Resource): void {
    const { typeRegistry, records, tree, clock } = this.core;
    for (const serial of this.#subscriptionIndex.findInSubtree(top.serial, MAX_DELETIONS_PER_WRITE)) {
      const subscription = records.resources.get(serial);
      const watched = subscription && tree.parentOf(subscription);
      // One below an earlier deletion is left to the purge.
      if (!subscription || !watched || !records.isAttached(watched)) continue;
      const isLiving = subscription.expires > clock.now() || subscription.expires >= top.expires;
      const occurrence = occurrenceOf(typeRegistry, EventType.deleted, watched);
      this.#end(subscription, isLiving ? this.#eventFor(subscription, occurrence) : undefined);
      this.rights.snapshotAccess(subscription, watched);
    }
  }

  #end(subscription: Resource, last?: Event): void {
    if (!this.#subscriptionIndex.remove(subscription)) return;
    this.#offer(subscription, last);
    this.#flush(subscription);
    this.#gaps.forget(subscription.serial);
    this.sender.postDeletion(subscription);
    this.#terms.delete(subscription.revision);
  }

  #flush(subscription: Resource): void {
    const events = this.batches.take(subscription.serial);
    if (events.length > 0) this.sender.postEvents(subscription, this.#termsOf(subscription), events);
  }

  #termsOf({ revision, attributes }: Resource): SubscriptionCriteria {
    const known = this.#terms.get(revision);
    if (known) return known;
    const terms = termsOf(attributes);
    this.#terms.set(revision, terms);
    return terms;
  }
}
