// Hears each change inside its write, and posts what the subscriptions on it ask for.
import type { Core } from '../../cse/core.js';
import { BoundedCache } from '../../protocol/bounded-cache.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { formatTimestamp } from '../../protocol/time.js';
import { numberOf } from '../../protocol/value.js';
import { restrict } from '../../resources/catalog.js';
import type { Change } from '../../resources/editor.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { Batches } from './batches.js';
import { concerns, eventOf, type Occurrence, occurrenceOf, updateOf } from './events.js';
import { Gaps } from './gaps.js';
import { type Attempt, type Event, EventType } from './notice.js';
import type { Postman } from './postman.js';
import { type Rights, subscriberOf } from './rights.js';
import { Roll } from './roll.js';
import { type Terms, termsOf } from './terms.js';

const REMEMBERED_TERMS = 2048;
/** In the write that deletes a subtree. Any further ones get only their deletion notice, at the purge. */
const MAX_FAREWELLS = 512;

export class Notifier {
  readonly batches: Batches;
  readonly #roll: Roll;
  readonly #gaps: Gaps;
  /** By revision. */
  readonly #terms = new BoundedCache<number, Terms>(REMEMBERED_TERMS);

  constructor(
    private readonly core: Core,
    private readonly rights: Rights,
    private readonly postman: Postman,
  ) {
    this.#roll = new Roll(core);
    this.#gaps = new Gaps(core);
    this.batches = new Batches(core, (serial) => {
      const events = this.batches.take(serial);
      const subscription = core.records.resources.get(serial);
      if (subscription) this.#send(subscription, events);
    });
    core.editor.onChange((change) => this.#hear(change));
    core.missingData.onMissing((series, times) => this.#tellOfGaps(series, times.map(formatTimestamp)));
  }

  /** Inside a write. */
  tellOfAttempt(subscription: Resource, attempt: Attempt): void {
    const watched = this.core.tree.parentOf(subscription);
    if (!watched || !this.rights.mayUpdate(subscriberOf(subscription), watched)) return;
    const event = this.#eventFor(subscription, occurrenceOf(this.core.catalog, EventType.attempt, watched));
    this.#offer(subscription, event && { ...event, attempt });
  }

  #hear(change: Change): void {
    const { resource } = change;
    const isSubscription = resource.type === ResourceType.subscription;
    switch (change.kind) {
      case 'created':
        // First, so that a subscription is not told of itself.
        if (!change.author.imported) this.#tellParent(EventType.childCreated, resource);
        return isSubscription ? this.#roll.add(resource) : undefined;
      case 'updated':
        return isSubscription ? this.#amend(change) : this.#tellOfUpdate(change);
      case 'deleted':
        if (isSubscription) this.#end(resource);
        else if (!isInstance(resource)) this.#endAllBelow(resource);
        return this.#tellParent(EventType.childDeleted, resource);
      case 'purged':
        return isSubscription ? this.#end(resource) : undefined;
    }
  }

  #tellParent(type: number, child: Resource): void {
    const serials = this.#roll.on(child.parent);
    const watched = serials.length > 0 && this.core.tree.parentOf(child);
    if (!watched) return;
    const occurrence = occurrenceOf(this.core.catalog, type, watched, child);
    for (const subscription of this.#living(serials))
      this.#offer(subscription, this.#eventFor(subscription, occurrence));
  }

  #tellOfUpdate({ resource, before, given }: Change & { kind: 'updated' }): void {
    const serials = this.#roll.on(resource.serial);
    if (serials.length === 0) return;
    const occurrence = updateOf(this.core.catalog, resource, before, given);
    for (const subscription of this.#living(serials))
      this.#offer(subscription, this.#eventFor(subscription, occurrence));
  }

  #tellOfGaps(series: Resource, points: readonly string[]): void {
    for (const subscription of this.#living(this.#roll.on(series.serial)))
      this.#offer(subscription, this.#reportFor(subscription, series, points));
  }

  /** Each is read when its turn comes, since telling one may end another. */
  *#living(serials: readonly number[]): Generator<Resource> {
    for (const serial of serials) {
      const subscription = this.core.records.resources.get(serial);
      if (subscription && subscription.expires > this.core.clock.now()) yield subscription;
    }
  }

  #eventFor(subscription: Resource, occurrence: Occurrence): Event | undefined {
    const terms = this.#termsOf(subscription);
    if (!concerns(terms, occurrence)) return undefined;
    const sight = this.rights.toSee(subscriberOf(subscription), occurrence.watched, occurrence.child);
    return sight && eventOf(terms, occurrence, sight.visible);
  }

  #reportFor(subscription: Resource, series: Resource, points: readonly string[]): Event | undefined {
    const { events, missing } = this.#termsOf(subscription);
    if (!missing || !events.includes(EventType.missingData)) return undefined;
    const report = this.#gaps.add(subscription.serial, points, missing);
    const sight = report && this.rights.toSee(subscriberOf(subscription), series);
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
    const { editor, records } = this.core;
    this.postman.postEvents(subscription, this.#termsOf(subscription), events);
    const left = numberOf(subscription.attributes.exc);
    if (left === undefined || !this.#roll.has(subscription.serial) || !records.isAttached(subscription))
      return;
    if (left === 1) editor.remove(subscription, editor.gateway);
    else if (subscription.expires > this.core.clock.now())
      editor.update(subscription, { exc: left - 1 }, editor.gateway);
  }

  #amend({ before, given }: Change & { kind: 'updated' }): void {
    if (given.enc !== undefined) this.#gaps.forget(before.serial);
    // What was gathered leaves on the terms, and with the rights, under which it was gathered.
    if (['nu', 'enc', 'bn', 'ln'].some((name) => given[name] !== undefined)) this.#flush(before);
  }

  #endAllBelow(top: Resource): void {
    const { catalog, records, tree, clock } = this.core;
    for (const serial of this.#roll.below(top.serial, MAX_FAREWELLS)) {
      const subscription = records.resources.get(serial);
      const watched = subscription && tree.parentOf(subscription);
      // One below an earlier deletion is left to the purge.
      if (!subscription || !watched || !records.isAttached(watched)) continue;
      const isLiving = subscription.expires > clock.now() || subscription.expires >= top.expires;
      const occurrence = occurrenceOf(catalog, EventType.deleted, watched);
      this.#end(subscription, isLiving ? this.#eventFor(subscription, occurrence) : undefined);
      this.rights.freeze(subscription, watched);
    }
  }

  #end(subscription: Resource, last?: Event): void {
    if (!this.#roll.remove(subscription)) return;
    this.#offer(subscription, last);
    this.#flush(subscription);
    this.#gaps.forget(subscription.serial);
    this.postman.postDeletion(subscription);
    this.#terms.delete(subscription.revision);
  }

  #flush(subscription: Resource): void {
    const events = this.batches.take(subscription.serial);
    if (events.length > 0) this.postman.postEvents(subscription, this.#termsOf(subscription), events);
  }

  #termsOf({ revision, attributes }: Resource): Terms {
    const known = this.#terms.get(revision);
    if (known) return known;
    const terms = termsOf(attributes);
    this.#terms.set(revision, terms);
    return terms;
  }
}
