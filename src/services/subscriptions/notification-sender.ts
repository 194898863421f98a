// Queues notifications in the outbox, and authorizes and sends each when the outbox delivers it.
import * as v from 'valibot';
import { accountOf } from '../../authentication/originator.js';
import type { Core } from '../../cse/core.js';
import type { Router } from '../../cse/router.js';
import type { RequestBatcher } from '../../network/batching/request-batcher.js';
import type { OutboundClient, OutboundOptions } from '../../network/outbound-client.js';
import {
  type DeliveryAttempt,
  type DeliveryResult,
  EventCategory,
  type OutboxMessage,
  verdictOf,
} from '../../network/outbox/message.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import type { RefusalGrace } from '../../network/refusal-grace.js';
import type { Serialization } from '../../protocol/binding.js';
import { spRelativeId } from '../../protocol/identifiers.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../../protocol/primitive.js';
import type { Resource, Subscriber } from '../../store/resource.js';
import { withoutLogin } from '../../util/url-password.js';
import { asNumber, asString, asStrings } from '../../util/value.js';
import type { SubscriptionCriteria } from './criteria.js';
import { type AeTopic, aeTopicOf, forgivingSilence } from './mobius.js';
import type { Measure, NotificationStats } from './notification-stats.js';
import type { NotificationTiming } from './notification-timing.js';
import { contentOf, type Event, notificationShape, type QueuedNotification } from './queued-notification.js';
import { type Recipient, recipientAt, splitEntry } from './recipients.js';
import { isOwn, type SubscriberAccess, subscriberOf } from './subscriber-access.js';
import type { WakingRecipients } from './waking-recipients.js';

export const NOTIFICATION = 'notification';

export function outboundOptionsOf({ id, from, admin }: Subscriber): OutboundOptions {
  return { owner: id ?? from, byOperator: admin };
}

export class NotificationSender {
  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'store' | 'tree'>,
    private readonly access: SubscriberAccess,
    private readonly delivery: {
      outbox: Outbox;
      outbound: OutboundClient;
      router: Router;
      batcher: RequestBatcher;
      timing: NotificationTiming;
      waking: WakingRecipients;
      grace: RefusalGrace;
    },
    private readonly statistics: NotificationStats,
  ) {}

  /** Call inside a write, as for `postDeletion`. */
  postEvents(subscription: Resource, { batch, keepsLatest }: SubscriptionCriteria, events: Event[]): void {
    const { nu, nec } = subscription.attributes;
    const ec = keepsLatest === 'always' ? EventCategory.latest : asNumber(nec);
    const series = keepsLatest && { series: subscription.id, patient: keepsLatest === 'missed' };
    const content = {
      subscriber: subscriberOf(subscription),
      form: batch ? 'batch' : 'single',
      events,
    } as const;
    for (const entry of new Set(asStrings(nu)))
      this.#post(subscription, entry, content, { request: { ec }, ...series });
  }

  postDeletion(subscription: Resource): void {
    const entry = asString(subscription.attributes.su);
    if (entry === undefined) return;
    // The notice tells nothing of the content, so a founder that has deregistered still gets it.
    const subscriber = { ...subscriberOf(subscription, 'founder'), registration: undefined };
    this.#post(subscription, entry, { subscriber, form: 'deletion', events: [] }, { request: {} });
  }

  /** One attempt. `request` brings the request ID, and `attempt` is given for one from the outbox. */
  send(
    recipient: Recipient,
    notification: QueuedNotification,
    request: RequestPrimitive,
    attempt?: DeliveryAttempt,
    timeoutMs = this.delivery.outbound.timeoutMs,
  ): Promise<ResponsePrimitive> {
    const { home } = this.core;
    const { outbound, router, batcher } = this.delivery;
    const { kind, to, entity } = recipient;
    const { subscriber, serialization } = notification;
    // Another CSE sees only our From, and needs to know whose rights to check (TS-0004 clause 7.5.1.2.3).
    const needsCreator = kind === 'remote' && !isOwn(recipient, subscriber);
    const creator = needsCreator
      ? spRelativeId(subscriber.id ?? subscriber.from, home)
      : notification.creator;
    const pc = contentOf({ ...notification, creator }, home.id, this.core.settings.compatibility.dialect);
    const notify = { ...request, op: Operation.notify, to: withoutLogin(to), fr: home.id, rvi: '3', pc };
    if (kind === 'url')
      return outbound.toUrl(this.aeTopicOf(to, serialization)?.url ?? to, notify, {
        ...outboundOptionsOf(subscriber),
        serialization,
        timeoutMs,
      });
    if (kind === 'ae' && entity) return outbound.toEntity(entity, notify, { serialization, timeoutMs });
    return attempt ? batcher.send(notify, attempt, timeoutMs) : router.send(notify, timeoutMs);
  }

  /** Under `mobius`, the AE and the topic that `mqtt://host/AE-ID` stands for. */
  aeTopicOf(url: string, serialization?: Serialization): AeTopic | undefined {
    return this.#isMobius ? aeTopicOf(url, this.core.home, serialization) : undefined;
  }

  get #isMobius(): boolean {
    return this.core.settings.compatibility.dialect === 'mobius';
  }

  #post(
    subscription: Resource,
    entry: string,
    content: Pick<QueuedNotification, 'subscriber' | 'form' | 'events'>,
    message: OutboxMessage,
  ): void {
    const { serial, parent, id, attributes } = subscription;
    const { outbox, timing } = this.delivery;
    const { address, serialization } = splitEntry(entry);
    const target = this.access.recipientOf(
      subscription,
      content.form === 'deletion' ? 'su' : 'nu',
      address,
    )?.target;
    if (target === undefined) return;
    const creator = asString(attributes.cr);
    const note: QueuedNotification = {
      ...content,
      subscription: serial,
      watched: parent,
      reference: id,
      path: this.#isMobius ? this.core.tree.pathOf(subscription) : undefined,
      creator,
      serialization,
    };
    const { queueKey, schedule } = timing.queueFor(subscription, { kind: NOTIFICATION, target });
    const sender = accountOf(content.subscriber);
    const source = this.core.tree.parentOf(subscription)?.creator ?? sender;
    outbox.enqueue(queueKey, { ...message, account: { sender, source }, note: { ...note, schedule } });
    if (attributes.nse !== true) return;
    this.core.store.afterWrite((committed) => {
      if (committed) this.statistics.count(serial, target, 'noec', note.events.length);
    });
  }

  async deliver(
    target: string,
    { request, note }: OutboxMessage,
    attempt: DeliveryAttempt,
  ): Promise<DeliveryResult> {
    const { timing, waking, grace, outbound } = this.delivery;
    const queued = v.parse(notificationShape, note);
    const { events: unexpired, leftMs } = timing.unexpired(queued);
    if (unexpired.length === 0 && queued.events.length > 0) return 'expired';
    timing.requireOpen(queued);
    const notification = { ...queued, events: unexpired };
    // A policy that lives on another CSE may have to be fetched first, as after a restart.
    const pending = new Set<Promise<void>>();
    let events = this.access.reauthorize(notification, pending);
    if (pending.size > 0)
      events = await Promise.all(pending).then(() => this.access.reauthorize(notification));
    const recipient = recipientAt(target, this.core.tree);
    if (!this.access.mayNotify(notification.subscriber, recipient)) return 'withdrawn';
    if (events.length === 0 && notification.form !== 'deletion') return 'withdrawn';
    const count = (measure: Measure): void =>
      this.statistics.count(notification.subscription, target, measure, events.length);
    count('rqs');
    // It must not lie in a polling channel, or wait for a subscription, past its expiry.
    const timeoutMs = Math.max(1, Math.min(outbound.timeoutMs, leftMs));
    const sent = this.send(recipient, { ...notification, events }, request, attempt, timeoutMs);
    const answered = this.#isMobius && recipient.kind === 'url' ? forgivingSilence(notification, sent) : sent;
    answered.then(
      () => {
        count('rsr');
        waking.noteAttempt(recipient, true);
      },
      () => waking.noteAttempt(recipient, false),
    );
    return verdictOf(
      answered,
      (status) => recipient.kind === 'remote' && grace.coversNotification(target, status),
    );
  }
}
