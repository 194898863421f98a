// Asks each new recipient whether it wants the notifications (TS-0004 clause 7.5.1.2.3).
import type { OutboundClient } from '../../network/outbound-client.js';
import { busy, messageOf } from '../../protocol/errors.js';
import { causeOf } from '../../protocol/primitive.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
import type { Subscriber } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { Quota } from '../../util/quota.js';
import { RequestError } from '../../util/request-error.js';
import { quote } from '../../util/value.js';
import { outboundOptionsOf, type NotificationSender } from './notification-sender.js';
import type { QueuedNotification } from './queued-notification.js';
import { recipientAt, splitEntry } from './recipients.js';
import { isOwn, type SubscriberAccess } from './subscriber-access.js';

export interface VerificationRequest {
  readonly subscriber: Subscriber;
  /** The ID that the subscription has, or will have. */
  readonly reference: string;
  /** The `nu` entries to verify. */
  readonly entries: readonly string[];
  /** `su` must be allowed too, but is not asked. */
  readonly deletionEntry: string | undefined;
}

export class SubscriptionVerifier {
  readonly #quota = new Quota({ total: 512, each: 64, whenFull: () => busy('verifications') });

  constructor(
    private readonly tree: Tree,
    private readonly access: SubscriberAccess,
    private readonly outbound: OutboundClient,
    private readonly sender: NotificationSender,
  ) {}

  verify(request: VerificationRequest): Promise<void> {
    const { subscriber, entries, deletionEntry } = request;
    return this.#quota.run(outboundOptionsOf(subscriber).owner, entries.length, async () => {
      for (const entry of [...entries, deletionEntry])
        if (entry) await this.#requireAllowed(entry, subscriber);
      const outcomes = await Promise.allSettled(entries.map((entry) => this.#ask(entry, request)));
      for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    });
  }

  async #requireAllowed(entry: string, subscriber: Subscriber): Promise<void> {
    const recipient = recipientAt(splitEntry(entry).address, this.tree);
    if (recipient.kind === 'url')
      return this.outbound.check(
        this.sender.aeTopicOf(recipient.to)?.url ?? recipient.to,
        outboundOptionsOf(subscriber),
      );
    if (recipient.kind === 'unknown') throw failure(entry, 'it is neither a URL nor an AE or a CSE');
    if (!this.access.mayNotify(subscriber, recipient))
      throw new RequestError(Status.noPrivilege, `the originator has no NOTIFY privilege on ${quote(entry)}`);
  }

  async #ask(entry: string, { subscriber, reference }: VerificationRequest): Promise<void> {
    const { address, serialization } = splitEntry(entry);
    const recipient = recipientAt(address, this.tree);
    if (isOwn(recipient, subscriber)) return;
    // A Mobius client starts to listen on its own topic only after it has subscribed.
    if (subscriber.id !== undefined && this.sender.aeTopicOf(address)?.id === subscriber.id) return;
    const about = { subscription: 0, watched: 0, reference, events: [] };
    const notification: QueuedNotification = {
      ...about,
      subscriber,
      serialization,
      creator: subscriber.from,
      form: 'verification',
    };
    const response = await this.sender
      .send(recipient, notification, { rqi: randomId('') })
      .catch((error: unknown) => Promise.reject(failure(entry, messageOf(error))));
    if (isSuccess(response.rsc)) return;
    // Only a CSE's reason is passed on. A web server's could reveal content that the subscriber cannot reach.
    const cause = recipient.kind === 'remote' ? causeOf(response) : undefined;
    throw failure(entry, `it answered ${response.rsc}${cause === undefined ? '' : `, ${quote(cause)}`}`);
  }
}

function failure(entry: string, cause: string): RequestError {
  return new RequestError(Status.verificationFailed, `${quote(entry)} could not be verified: ${cause}`);
}
