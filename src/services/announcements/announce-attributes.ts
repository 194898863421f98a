// What a request may put in `at` and `aa`, and how `at` is shown.
import type { Core } from '../../cse/core.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { badRequest } from '../../protocol/errors.js';
import { isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
import type { Draft, ResourceTypeDefinition, TypeExtension } from '../../resources/resource-type.js';
import type { Change, ChangeCheck } from '../../resources/resource-writer.js';
import type { Subtrees } from '../../resources/subtrees.js';
import { ANNOUNCEABLE_TYPES } from '../../resources/types/index.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { asString, asStrings, quote } from '../../util/value.js';
import type { AnnouncementAddresses } from './addresses.js';
import { announcedPathOf } from './announced-paths.js';
import { announcedAttributesOf } from './content.js';

/** `upstream.replicate` leaves out policies, since the copies get policies of their own. */
export function isReplicable(type: number): boolean {
  return type !== ResourceType.accessControlPolicy && !isInstanceType(type);
}

/** `addresses` is undefined on a CSE that has no upstream. */
export function announceableHooks(
  addresses: AnnouncementAddresses | undefined,
  subtrees: Subtrees,
): TypeExtension[] {
  return ANNOUNCEABLE_TYPES.map((definition) => ({
    type: definition.type,
    beforeSave(draft) {
      if (draft.given.aa) checkAnnouncedAttributes(draft);
      if (draft.given.at !== undefined) applyTargets(draft, addresses);
      if (isReplicable(definition.type)) applyReplication(draft, addresses, subtrees);
    },
    addComputedAttributes(shown, resource, tree) {
      if (shown.at === undefined || !addresses) return;
      const path = announcedPathOf(isInstance(resource) ? tree.parentOf(resource) : resource);
      if (path === undefined) delete shown.at;
      else shown.at = [addresses.addressOf(isInstance(resource) ? `${path}/${resource.id}` : path)];
    },
  }));
}

/** Announcing needs RETRIEVE on what it sends. The resource is in the tree by now, so its own rules decide. */
export function announcerMayRetrieve({
  typeRegistry,
  home,
}: Pick<Core, 'home' | 'typeRegistry'>): ChangeCheck {
  return (change) => {
    if (change.resource.attributes.at === undefined || !requestsAnnouncement(change) || change.author.gateway)
      return;
    const { resource, author } = change;
    // The operator has announced this one.
    if (resource.notes?.replicated) return;
    const definition = typeRegistry.of(resource);
    if (!definition.announce) return refuseOtherType(resource, definition);
    const sent = ['et', ...Object.keys(announcedAttributesOf(resource, definition))];
    const hidden = sent.find((name) => !author.mayRetrieve(`${home.id}/${resource.id}`, name));
    if (hidden === undefined) return;
    throw new RequestError(
      Status.noPrivilege,
      `announcing needs RETRIEVE on what it sends, such as ${hidden}`,
    );
  };
}

function requestsAnnouncement(change: Change): change is Change & { kind: 'created' | 'updated' } {
  return change.kind === 'created' || (change.kind === 'updated' && !!(change.given.at ?? change.given.aa));
}

function refuseOtherType(resource: Resource, { name }: ResourceTypeDefinition): void {
  if (asStrings(resource.attributes.at).length > 0)
    throw new RequestError(Status.notImplemented, `announcing a <${name}> is not implemented`);
}

function checkAnnouncedAttributes({ given, definition: { name, announce } }: Draft): void {
  const { always = [], optional = [] } = announce ?? {};
  const wrong = asStrings(given.aa).find((each) => !optional.includes(each) && !always.includes(each));
  if (wrong === undefined) return;
  throw badRequest(`aa of a <${name}> may name ${optional.join(', ') || 'nothing'}, not ${quote(wrong)}`);
}

/** A resource that is no longer covered stays announced, so that a slip in the settings deletes no copy. */
function applyReplication(
  draft: Draft,
  addresses: AnnouncementAddresses | undefined,
  subtrees: Subtrees,
): void {
  const { parent, current, given, attributes, notes } = draft;
  const id = current?.id ?? draft.id ?? '';
  if (!addresses || !subtrees.covers({ parent, id, name: current?.name ?? asString(given.rn) ?? id })) {
    delete notes.replicated;
    return;
  }
  if (current && given.at !== undefined && attributes.at === undefined && !draft.author.gateway)
    throw new RequestError(
      Status.operationNotAllowed,
      'at cannot be removed while upstream.replicate covers this',
    );
  attributes.at = [addresses.id];
  notes.replicated = true;
  assignAnnouncedPath(draft);
}

/** Assigns the announced resource's path: below its parent's, if that is announced (TS-0004 clause 7.3.3.10). */
function assignAnnouncedPath(draft: Draft): void {
  const id = draft.current?.id ?? (draft.id ??= randomId(draft.definition.prefix));
  const above = announcedPathOf(draft.parent);
  draft.notes.announced ??= above === undefined ? id : `${above}/${id}`;
}

function applyTargets(draft: Draft, addresses: AnnouncementAddresses | undefined): void {
  const { given, parent, attributes, notes, definition } = draft;
  if (asStrings(given.at).length === 0) {
    delete attributes.at;
    delete notes.announced;
    return;
  }
  // An import carries its old addresses in `at`, so they are not checked.
  if (!draft.author.gateway) checkTargets(draft, addresses);
  if (addresses) attributes.at = [addresses.id];
  if (!isInstanceType(definition.type)) assignAnnouncedPath(draft);
  else if (announcedPathOf(parent) === undefined && !draft.author.gateway) {
    throw new RequestError(
      Status.operationNotAllowed,
      'an instance can be announced only if its container is',
    );
  }
}

function checkTargets(
  { given, parent, current, tree }: Draft,
  addresses: AnnouncementAddresses | undefined,
): void {
  if (!addresses)
    throw new RequestError(Status.notImplemented, 'only a gateway with an upstream can announce');
  // Also accept the address that `at` shows, and that of the announced parent.
  const places = [announcedPathOf(parent), announcedPathOf(current)].flatMap((path) =>
    path === undefined ? [] : addresses.addressOf(path),
  );
  const absolute = (text: string): string | undefined => {
    const address = readAddress(text, tree.home);
    return address && absoluteAddress(address);
  };
  const known = [addresses.id, addresses.base, ...places].map(absolute);
  const other = asStrings(given.at).find(
    (target) => target !== addresses.id && !known.includes(absolute(target)),
  );
  if (other !== undefined) {
    throw new RequestError(
      Status.notImplemented,
      `at can name only ${addresses.id}, the IN-CSE, not ${quote(other)}`,
    );
  }
}
