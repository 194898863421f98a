// Event type 7: an Update waits until the subscription's recipient agrees (TS-0004 clause 7.5.1.2.19).
import type { Core } from '../../cse/core.js';
import type { PendingUpdate } from '../../cse/operations/update.js';
import type { Reply } from '../../cse/request-context.js';
import { badRequest, busy, messageOf } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
import { maskPasswords } from '../../resources/concealed-values.js';
import type { ChangeRequest } from '../../resources/resource-type.js';
import { restrict } from '../../resources/type-registry.js';
import { EventType } from '../../resources/types/subscription.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { Quota } from '../../util/quota.js';
import { RequestError } from '../../util/request-error.js';
import { asString, asStrings, type Fields, isFields } from '../../util/value.js';
import type { NotificationSender } from './notification-sender.js';
import type { QueuedNotification } from './queued-notification.js';
import { type Recipient, recipientAt, splitEntry } from './recipients.js';
import { type SubscriberAccess, subscriberOf } from './subscriber-access.js';

const UNBLOCKABLE = new Set<number>([ResourceType.accessControlPolicy, ResourceType.cseBase]);
const INCOMPATIBLE_ATTRIBUTES = ['exc', 'bn', 'pn', 'ln', 'nec', 'su', 'gpi', 'nse'];

export function blocks({ enc }: Readonly<Fields>): boolean {
  return isFields(enc) && Array.isArray(enc.net) && enc.net.includes(EventType.blockingUpdate);
}

function blockingSubscriptionOf(tree: Tree, watched: Resource): Resource | undefined {
  for (const each of tree.children(watched, ResourceType.subscription))
    if (blocks(each.attributes)) return each;
  return undefined;
}

/** Clauses 7.4.8.2.1 and 7.4.8.2.3. `merged` is the subscription as it would be. */
export function validateBlockingSubscription(
  tree: Tree,
  watched: Resource,
  proposal: ChangeRequest,
  merged: Fields,
): void {
  if (proposal.current && blocks(proposal.given)) throw badRequest('net 7 can be set only by a Create');
  if (UNBLOCKABLE.has(watched.type)) throw badRequest('net 7 cannot hold up a change of policy');
  const criteria = Object.keys(merged.enc ?? {}).filter((tag) => tag !== 'net' && tag !== 'atr');
  const [incompatible] = [
    ...criteria,
    ...INCOMPATIBLE_ATTRIBUTES.filter((name) => (merged[name] ?? null) !== null),
  ];
  if (incompatible !== undefined) throw badRequest(`net 7 does not go with ${incompatible}`);
  const [entry = '', another] = asStrings(merged.nu);
  if (another !== undefined || recipientAt(splitEntry(entry).address, tree).kind === 'url')
    throw badRequest('net 7 takes one recipient in nu, by its ID');
  if (!proposal.current && blockingSubscriptionOf(tree, watched))
    throw new RequestError(
      Status.blockingSubscriptionExists,
      `${watched.name} has a subscription with net 7`,
    );
}

export class BlockingUpdates {
  readonly #quota = new Quota({ total: 256, each: 8, whenFull: () => busy('blocked updates') });
  /** By resource: resolves when the last queued Update has finished. */
  readonly #queues = new Map<number, Promise<unknown>>();

  constructor(
    private readonly core: Pick<Core, 'tree' | 'typeRegistry' | 'authorizer'>,
    private readonly access: SubscriberAccess,
    private readonly sender: NotificationSender,
  ) {}

  /** One at a time for each resource, so that the recipient agrees to them in the order in which they apply. */
  around(update: PendingUpdate): Promise<Reply> {
    if (!this.#approvalRequestFor(update)) return update.perform();
    const { serial, id } = update.resource;
    return this.#quota.run(
      id,
      1,
      async () => {
        const turn = (this.#queues.get(serial) ?? Promise.resolve()).then(() => this.#askAndPerform(update));
        const end = turn.catch(() => undefined);
        this.#queues.set(serial, end);
        await end;
        if (this.#queues.get(serial) === end) this.#queues.delete(serial);
        return turn;
      },
      update.originator,
    );
  }

  async #askAndPerform(update: PendingUpdate): Promise<Reply> {
    // Authorize again after waiting in the queue, since the recipient may act on what it is sent.
    update.recheck();
    const approval = this.#approvalRequestFor(update);
    if (!approval) return update.perform();
    const { recipient } = approval;
    if (!recipient || !this.access.mayNotify(approval.notification.subscriber, recipient))
      return update.perform();
    const { rsc } = await this.sender
      .send(recipient, approval.notification, { rqi: randomId('') })
      .catch((error: unknown) => Promise.reject(unreachableError(messageOf(error))));
    if (isSuccess(rsc)) return update.perform();
    if (rsc === Status.unreachable) throw unreachableError(`the answer was ${rsc}`);
    throw new RequestError(Status.deniedByRemoteEntity, `a subscriber refused the update with ${rsc}`);
  }

  /** The notification to send, if any. A subscriber can block only attributes that it may both read and update. */
  #approvalRequestFor({
    resource,
    given,
  }: PendingUpdate): { recipient: Recipient | undefined; notification: QueuedNotification } | undefined {
    const subscription = blockingSubscriptionOf(this.core.tree, resource);
    if (!subscription) return undefined;
    // Access can always be changed, whatever else the Update carries.
    if (
      this.core.authorizer.accessChanges.includes({
        operation: 'update',
        resource,
        attributes: Object.keys(given),
      })
    )
      return undefined;
    const { enc, nu, cr } = subscription.attributes;
    const subscriber = subscriberOf(subscription);
    const permit = this.access.visibleAttributes(subscriber, resource);
    const attributes = permit ? { ...restrict(given, permit.visible) } : {};
    maskPasswords(attributes, this.core.typeRegistry.of(resource).urlAttributes ?? []);
    const watched = isFields(enc) && enc.atr !== undefined ? asStrings(enc.atr) : Object.keys(attributes);
    const mayBlock = (name: string): boolean =>
      attributes[name] !== undefined && this.access.mayUpdate(subscriber, resource, name);
    if (!watched.some(mayBlock)) return undefined;
    const { address, serialization } = splitEntry(asStrings(nu)[0] ?? '');
    const events = [
      { type: EventType.blockingUpdate, root: this.core.typeRegistry.of(resource).shortName, attributes },
    ];
    const about = { subscription: subscription.serial, watched: resource.serial, reference: subscription.id };
    return {
      recipient: this.access.recipientOf(subscription, 'nu', address),
      notification: { ...about, subscriber, serialization, creator: asString(cr), form: 'single', events },
    };
  }
}

function unreachableError(cause: string): RequestError {
  const message = `a subscriber must agree to the update, and cannot be reached: ${cause}`;
  return new RequestError(Status.remoteEntityUnreachable, message);
}
