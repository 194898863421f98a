// Event type 7: an Update waits until the subscription's recipient agrees (TS-0004 clause 7.5.1.2.19).
import type { Core } from '../../cse/core.js';
import type { PendingUpdate } from '../../cse/operations/update.js';
import type { Reply } from '../../cse/request-context.js';
import { badRequest, busy, messageOf } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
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
import { recipientAt, splitEntry } from './recipients.js';
import { type SubscriberAccess, subscriberOf } from './subscriber-access.js';

/** Nobody may stand in the way of a change to who has access. */
const GOVERNING = new Set(['acpi', 'macp', 'daci', 'cstn']);
const UNBLOCKABLE = new Set<number>([ResourceType.accessControlPolicy, ResourceType.cseBase]);
const FOR_THE_OUTBOX = ['exc', 'bn', 'pn', 'ln', 'nec', 'su', 'gpi', 'nse'];

export function blocks({ enc }: Readonly<Fields>): boolean {
  return isFields(enc) && Array.isArray(enc.net) && enc.net.includes(EventType.blockingUpdate);
}

function blockerOf(tree: Tree, watched: Resource): Resource | undefined {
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
  const [misfit] = [...criteria, ...FOR_THE_OUTBOX.filter((name) => (merged[name] ?? null) !== null)];
  if (misfit !== undefined) throw badRequest(`net 7 does not go with ${misfit}`);
  const [entry = '', another] = asStrings(merged.nu);
  if (another !== undefined || recipientAt(splitEntry(entry).address, tree).kind === 'url')
    throw badRequest('net 7 takes one recipient in nu, by its ID');
  if (!proposal.current && blockerOf(tree, watched))
    throw new RequestError(
      Status.blockingSubscriptionExists,
      `${watched.name} has a subscription with net 7`,
    );
}

export class BlockingUpdates {
  readonly #quota = new Quota({ total: 256, each: 8, whenFull: () => busy('blocked updates') });
  /** By resource: the end of the last Update in line. */
  readonly #lines = new Map<number, Promise<unknown>>();

  constructor(
    private readonly core: Pick<Core, 'tree' | 'typeRegistry'>,
    private readonly rights: SubscriberAccess,
    private readonly sender: NotificationSender,
  ) {}

  /** One at a time for each resource, so that the recipient agrees to them in the order in which they apply. */
  around(update: PendingUpdate): Promise<Reply> {
    if (!this.#questionOf(update)) return update.perform();
    const { serial, id } = update.resource;
    return this.#quota.run(id, 1, async () => {
      const turn = (this.#lines.get(serial) ?? Promise.resolve()).then(() => this.#put(update));
      const end = turn.catch(() => undefined);
      this.#lines.set(serial, end);
      await end;
      if (this.#lines.get(serial) === end) this.#lines.delete(serial);
      return turn;
    });
  }

  async #put(update: PendingUpdate): Promise<Reply> {
    // The recipient may act on what it is asked, so the Update must still be allowed after its wait.
    update.recheck();
    const question = this.#questionOf(update);
    if (!question) return update.perform();
    const recipient = recipientAt(question.address, this.core.tree);
    if (!this.rights.mayNotify(question.notice.subscriber, recipient)) return update.perform();
    const { rsc } = await this.sender
      .send(recipient, question.notice, { rqi: randomId('') })
      .catch((error: unknown) => Promise.reject(unasked(messageOf(error))));
    if (isSuccess(rsc)) return update.perform();
    if (rsc === Status.unreachable) throw unasked(`the answer was ${rsc}`);
    throw new RequestError(Status.deniedByRemoteEntity, `a subscriber refused the update with ${rsc}`);
  }

  /** A subscriber has a say only in the attributes that it may both read and change. */
  #questionOf({
    resource,
    given,
  }: PendingUpdate): { address: string; notice: QueuedNotification } | undefined {
    const subscription = blockerOf(this.core.tree, resource);
    if (!subscription) return undefined;
    const { enc, nu, cr } = subscription.attributes;
    const subscriber = subscriberOf(subscription);
    const sight = this.rights.visibleAttributes(subscriber, resource);
    const attributes = sight ? restrict(given, sight.visible) : {};
    const watched = isFields(enc) && enc.atr !== undefined ? asStrings(enc.atr) : Object.keys(attributes);
    const hasSay = (name: string): boolean =>
      attributes[name] !== undefined &&
      !GOVERNING.has(name) &&
      this.rights.mayUpdate(subscriber, resource, name);
    if (!watched.some(hasSay)) return undefined;
    const { address, serialization } = splitEntry(asStrings(nu)[0] ?? '');
    const events = [
      { type: EventType.blockingUpdate, root: this.core.typeRegistry.of(resource).shortName, attributes },
    ];
    const about = { subscription: subscription.serial, watched: resource.serial, reference: subscription.id };
    return {
      address,
      notice: { ...about, subscriber, serialization, creator: asString(cr), form: 'single', events },
    };
  }
}

function unasked(cause: string): RequestError {
  const message = `a subscriber must agree to the update, and cannot be reached: ${cause}`;
  return new RequestError(Status.remoteEntityUnreachable, message);
}
