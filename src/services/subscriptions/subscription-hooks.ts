// Validates and verifies a <subscription> that is being written (TS-0004 clause 7.4.8).
import type { Core } from '../../cse/core.js';
import { badRequest } from '../../protocol/errors.js';
import { isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
import type { ChangeRequest, TypeExtension } from '../../resources/resource-type.js';
import { UNIMPLEMENTED } from '../../resources/types/subscription.js';
import type { Resource, ResourceNotes, Subscriber } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { maskPassword } from '../../util/url-password.js';
import { asString, asStrings, type Fields, getOwn, isFields, quote, type Value } from '../../util/value.js';
import { blocks, validateBlockingSubscription } from './blocking-update.js';
import { criteriaOf, notImplemented, type SubscriptionCriteria } from './criteria.js';
import type { NotificationStats } from './notification-stats.js';
import { monitorsOf } from './operation-monitor.js';
import { requireRecipientPlaces } from './recipient-shares.js';
import { pathsAmong, recipientAt, splitEntry } from './recipients.js';
import { isOwn, type SubscriberAccess, subscriberOf } from './subscriber-access.js';
import type { SubscriptionVerifier } from './verification.js';

const DEFAULT_BATCH_DURATION = 'PT1M';
const UNSUBSCRIBABLE = new Set<number>([ResourceType.subscription, ResourceType.pollingChannel]);

export function subscriptionHooks(
  core: Pick<Core, 'tree' | 'typeRegistry' | 'pathOwners' | 'settings'>,
  access: SubscriberAccess,
  verifier: SubscriptionVerifier,
  statistics: NotificationStats,
): TypeExtension {
  return {
    type: ResourceType.subscription,
    beforeTransaction(proposal) {
      const { current, given, author } = proposal;
      validate(core, access, proposal);
      if (!changesSubscriber(proposal)) return undefined;
      const subscriber = access.subscriberFrom(author);
      // Verification must name the subscription before it exists.
      const reference = current?.id ?? randomId('sub');
      const isSame = current && subscriber.id !== undefined && subscriberOf(current).id === subscriber.id;
      const known = isSame ? asStrings(current.attributes.nu) : [];
      const entries = [...new Set(asStrings(given.nu ?? current?.attributes.nu))].filter(
        (entry) => !known.includes(entry),
      );
      const deletionEntry = asString(given.su);
      return verifier
        .verify({ subscriber, reference, entries, deletionEntry })
        .then(() => ({ id: reference }))
        .catch((error: unknown) => {
          // The cause quotes a recipient, which an author that did not write it may not be allowed to read.
          const isHidden = given.nu === undefined && !author.mayRetrieve(reference, 'nu');
          if (!isHidden || !(error instanceof RequestError)) throw error;
          throw new RequestError(error.status, 'a recipient could not be verified');
        });
    },
    beforeSave(draft) {
      const { current, author, attributes: stored, notes, tree } = draft;
      if (author.gateway) return;
      stored.nct = validate(core, access, draft).contentType;
      if (isFields(stored.bn)) stored.bn = { ...stored.bn, dur: stored.bn.dur ?? DEFAULT_BATCH_DURATION };
      const subscriber = access.subscriberFrom(author);
      // Any Update by the subscriber shows that it still wants the subscription, under the credential that it has now.
      const isBy = (earlier: Subscriber | undefined): boolean =>
        subscriber.id !== undefined && earlier?.id === subscriber.id;
      if (changesSubscriber(draft) || isBy(notes.subscriber)) notes.subscriber = subscriber;
      if (isBy(notes.founder)) notes.founder = subscriber;
      for (const name of ['nu', 'su'] as const) {
        if (draft.given[name] !== undefined) recordRecipients(core, notes, name, stored[name], subscriber);
      }
      if (current) return;

      if (stored.su !== undefined) notes.founder = subscriber;
      const recipients = asStrings(stored.nu).map((entry) => recipientAt(splitEntry(entry).address, tree));
      // TS-0004 clause 7.4.8.2.1. The ACME CSE makes an exception for a URL.
      const isAcme = core.settings.compatibility.dialect === 'acme';
      if (recipients.some((each) => !isOwn(each, subscriber) && !(isAcme && each.kind === 'url')))
        stored.cr = author.from;
    },
    addComputedAttributes(shown, { serial }) {
      const counts = shown.nse === undefined ? [] : statistics.of(serial);
      if (counts.length > 0) shown.nsi = counts.map((each) => ({ ...each, tg: maskPassword(each.tg) }));
    },
  };
}

/** Notes who owns each path in `nu` or `su` now. */
export function recordRecipients(
  { tree, pathOwners }: Pick<Core, 'tree' | 'pathOwners'>,
  notes: ResourceNotes,
  name: 'nu' | 'su',
  entries: Value | undefined,
  { id, from }: Subscriber,
): void {
  const owners = pathOwners.record(pathsAmong(asStrings([entries ?? []].flat()), tree), id ?? from);
  if (owners.length > 0 || notes.owners?.[name]) notes.owners = { ...notes.owners, [name]: owners };
}

/** The originator that sets `nu` or `enc` becomes the subscriber, whose privileges the notifications need. */
function changesSubscriber({ current, given }: ChangeRequest): boolean {
  return !current || given.nu !== undefined || given.enc !== undefined;
}

function validate(
  core: Pick<Core, 'tree' | 'typeRegistry'>,
  access: SubscriberAccess,
  proposal: ChangeRequest,
): SubscriptionCriteria {
  const { parent: watched, current, given, author } = proposal;
  if (!watched || isInstanceType(watched.type) || UNSUBSCRIBABLE.has(watched.type))
    throw new RequestError(Status.notSubscribable, 'this resource takes no subscriptions');
  const merged: Fields = { ...current?.attributes, ...given };
  // Drop an `nct` that was only the default, since it may not fit the new event types.
  if (
    given.enc !== undefined &&
    given.nct === undefined &&
    current &&
    merged.nct === defaultContentType(current)
  )
    merged.nct = undefined;
  if (isFields(given.enc)) checkCriteriaAgainstType(core, given.enc, watched);
  const parsed = criteriaOf(merged);
  const unimplemented = UNIMPLEMENTED.find((name) => (given[name] ?? undefined) !== undefined);
  if (unimplemented) throw notImplemented(`the attribute ${unimplemented}`);
  if (blocks(merged)) validateBlockingSubscription(core.tree, watched, proposal, merged);
  if (changesSubscriber(proposal)) {
    const subscriber = access.subscriberFrom(author);
    requirePrivileges(access, subscriber, watched, merged);
    const count = asStrings(merged.nu).length;
    requireRecipientPlaces(core.tree, access, watched, { subscriber, count, current });
  }
  return parsed;
}

function requirePrivileges(
  access: SubscriberAccess,
  subscriber: Subscriber,
  watched: Resource,
  merged: Fields,
): void {
  const refusal = (need: string): RequestError =>
    new RequestError(Status.noPrivilege, `${need} on the watched resource that rests on no limit or token`);
  if (!access.visibleAttributes(subscriber, watched))
    throw refusal('a subscriber needs a RETRIEVE privilege');
  // Blocking updates and monitoring operations need more than the privilege to read.
  if ((blocks(merged) || monitorsOf(merged).length > 0) && !access.mayUpdate(subscriber, watched))
    throw refusal('net 7 and om need an UPDATE privilege');
}

function defaultContentType(current: Resource): number {
  return criteriaOf({ enc: current.attributes.enc }).contentType;
}

function checkCriteriaAgainstType(
  { typeRegistry }: Pick<Core, 'typeRegistry'>,
  { md, chty, atr }: Fields,
  watched: Resource,
): void {
  const definition = typeRegistry.of(watched);
  if (md && watched.type !== ResourceType.timeSeries) throw badRequest('md is for a <timeSeries>');
  for (const type of Array.isArray(chty) ? chty : []) {
    const fits = typeRegistry.types.some(
      (each) => each === type && typeRegistry.get(each).parents.includes(watched.type),
    );
    if (!fits) throw badRequest(`a <${definition.name}> has no children of type ${quote(type)}`);
  }
  const unknown = asStrings(atr).find((name) => !getOwn(definition.attributes, name));
  if (unknown !== undefined) throw badRequest(`<${definition.name}> has no attribute ${quote(unknown)}`);
}
