// Ends the outbox's pause when a recipient shows that it is back, since a device may be awake for only a second.
import type { Core } from '../../cse/core.js';
import type { CompletedRequest } from '../../cse/cse.js';
import { isMqtt, readUrl } from '../../network/egress-guard.js';
import type { Outbox } from '../../network/outbox/outbox.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { topicOf } from '../../protocol/mqtt-topic.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { registrationOf } from '../../resources/find-registration.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Resource } from '../../store/resource.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { asString } from '../../util/value.js';
import type { Recipient } from './recipients.js';

const MAX_ABSENT = 4096;
/** However many requests an AE sends, they bring one retry in this time. */
const MIN_PAUSE_MS = 1000;

export class WakingRecipients {
  /** The AEs whose last notification failed, by absolute ID. */
  #absent: BoundedCache<string, { readonly target: string; lastRetry: number }> | undefined;

  constructor(
    private readonly core: Pick<Core, 'store' | 'tree' | 'home'>,
    private readonly outbox: Outbox,
  ) {}

  /** An AE that is updated may have a new point of access. */
  onChange({ kind, resource }: Change): void {
    if (kind === 'updated' && resource.type === ResourceType.ae)
      this.core.store.afterWrite(() => this.retryFor(resource));
  }

  /** Retries at once what waits for an `<AE>` or a `<remoteCSE>`. */
  retryFor({ id, attributes }: Resource): void {
    const cse = asString(attributes.csi);
    this.outbox.retry(({ target }) => (cse === undefined ? target === id : target.includes(cse)));
  }

  /** It has subscribed on the embedded broker. */
  onReachable(receiverId: string, topic: string | undefined): void {
    const { tree, home } = this.core;
    const entity = registrationOf(tree, absoluteId(receiverId, home) ?? receiverId);
    if (entity) this.retryFor(entity);
    this.outbox.retry(({ target }) => {
      const url = /^mqtt/i.test(target) ? readUrl(target) : undefined;
      return url !== undefined && isMqtt(url) && topicOf(url) === topic;
    });
  }

  noteAttempt({ kind, id, target }: Recipient, isAnswered: boolean): void {
    if (kind !== 'ae' || id === undefined) return;
    if (isAnswered) return this.#absent?.delete(id);
    this.#absent ??= new BoundedCache(MAX_ABSENT);
    if (!this.#absent.get(id)) this.#absent.set(id, { target, lastRetry: -Infinity });
  }

  /** A request shows that its originator is awake, on any binding and any broker. */
  onRequest({ call }: CompletedRequest): void {
    const absent = this.#absent?.get(call?.caller.originator.id ?? '');
    if (!absent || performance.now() - absent.lastRetry < MIN_PAUSE_MS) return;
    absent.lastRetry = performance.now();
    this.outbox.retry(({ target }) => target === absent.target);
  }
}
