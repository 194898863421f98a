// When a queued notification may be sent: within its subscription's schedule, and before its resource expires.
import type { Core } from '../../cse/core.js';
import { EventCategory, Postponed, type QueueKey } from '../../network/outbox/message.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import type { Schedules } from '../../network/schedules.js';
import { hasExpired } from '../../network/stored-deadlines.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Resource } from '../../store/resource.js';
import type { Event, QueuedNotification } from './queued-notification.js';

const IMMEDIATE = 'immediate';

export class NotificationTiming {
  constructor(
    private readonly core: Pick<Core, 'store' | 'tree' | 'clock'>,
    private readonly outbox: Outbox,
    private readonly schedules: Schedules,
  ) {}

  /** A changed schedule may be open now. */
  onChange({ resource }: Change): void {
    if (resource.type !== ResourceType.schedule) return;
    const channel = String(resource.parent);
    this.core.store.afterWrite(() => this.outbox.retry((queueKey) => queueKey.channel === channel));
  }

  /**
   * A subscription with a schedule has a queue of its own, so that it holds up no other. Immediate notifications
   * have one too, and ignore the schedule (TS-0004 clause 7.5.1.2.2).
   */
  queueFor(subscription: Resource, shared: QueueKey): { queueKey: QueueKey; schedule?: string[] } {
    if (subscription.attributes.nec === EventCategory.immediate)
      return { queueKey: { ...shared, channel: IMMEDIATE } };
    const schedule = this.schedules.entriesOf(subscription);
    const own = { ...shared, channel: String(subscription.serial) };
    // After the schedule is deleted, new notifications must not overtake those that it held back.
    return { queueKey: schedule || this.outbox.isWaiting(own) ? own : shared, schedule };
  }

  /** Throws `Postponed` outside the schedule. */
  requireOpen({ subscription: serial, schedule }: QueuedNotification): void {
    if (!schedule) return;
    const subscription = this.core.tree.at([serial, 0]);
    const closure = this.schedules.closureOf(
      subscription ? this.schedules.entriesOf(subscription) : schedule,
    );
    if (closure) throw new Postponed(closure.cause, closure.leftMs);
  }

  /** The events whose resource has not expired, and the time until the first of those does. */
  unexpired({ events, watched }: QueuedNotification): { events: Event[]; leftMs: number } {
    const { clock, tree } = this.core;
    const expiryOf = ({ expires, child }: Event): number | undefined => {
      if (expires === undefined || child?.position) return expires;
      // Unlike an instance, it may have been given a later `et` since.
      return tree.at([child?.serial ?? watched, 0])?.expires ?? expires;
    };
    const left = events.filter((event) => !hasExpired(clock, expiryOf(event)));
    const first = left.reduce((least, event) => Math.min(least, expiryOf(event) ?? Infinity), Infinity);
    return { events: left, leftMs: first - clock.now() };
  }
}
