// What a request may put in `at` and `aa`, and how `at` is shown.
import type { Core } from '../../cse/core.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { badRequest } from '../../protocol/errors.js';
import { isInstanceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { randomId } from '../../resources/build-draft.js';
import type { Draft, ResourceTypeDefinition, TypeExtension } from '../../resources/resource-type.js';
import type { Change, ChangeCheck } from '../../resources/resource-writer.js';
import { ANNOUNCEABLE_TYPES } from '../../resources/types/index.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { asStrings, quote } from '../../util/value.js';
import type { AnnouncementAddresses } from './addresses.js';
import { announcedPathOf } from './announced-paths.js';
import { namesAnnounced } from './content.js';

/** `site` is undefined on a CSE that has no upstream. */
export function announceableHooks(site: AnnouncementAddresses | undefined): TypeExtension[] {
  return ANNOUNCEABLE_TYPES.map((definition) => ({
    type: definition.type,
    beforeSave(draft) {
      if (draft.given.aa) checkOptional(draft, definition);
      if (draft.given.at !== undefined) assignAnnouncedPath(draft, definition, site);
    },
    addComputedAttributes(shown, resource, tree) {
      if (shown.at === undefined || !site) return;
      const path = announcedPathOf(isInstance(resource) ? tree.parentOf(resource) : resource);
      if (path === undefined) delete shown.at;
      else shown.at = [site.addressOf(isInstance(resource) ? `${path}/${resource.id}` : path)];
    },
  }));
}

/** Announcing needs RETRIEVE on what it sends. The resource is in the tree by now, so its own rules decide. */
export function announcerMayRetrieve({
  typeRegistry,
  home,
}: Pick<Core, 'home' | 'typeRegistry'>): ChangeCheck {
  return (change) => {
    if (change.resource.attributes.at === undefined || !asksToAnnounce(change) || change.author.gateway)
      return;
    const { resource, author } = change;
    const definition = typeRegistry.of(resource);
    if (!definition.announce) return refuseOtherType(resource, definition);
    const sent = ['et', ...namesAnnounced(resource, definition.announce)];
    const hidden = sent.find((name) => !author.mayRetrieve(`${home.id}/${resource.id}`, name));
    if (hidden === undefined) return;
    throw new RequestError(
      Status.noPrivilege,
      `announcing needs RETRIEVE on what it sends, such as ${hidden}`,
    );
  };
}

function asksToAnnounce(change: Change): change is Change & { kind: 'created' | 'updated' } {
  return change.kind === 'created' || (change.kind === 'updated' && !!(change.given.at ?? change.given.aa));
}

function refuseOtherType(resource: Resource, { name }: ResourceTypeDefinition): void {
  if (asStrings(resource.attributes.at).length > 0)
    throw new RequestError(Status.notImplemented, `announcing a <${name}> is not implemented`);
}

function checkOptional({ given }: Draft, { name, announce }: ResourceTypeDefinition): void {
  const { always = [], optional = [] } = announce ?? {};
  const wrong = asStrings(given.aa).find((each) => !optional.includes(each) && !always.includes(each));
  if (wrong === undefined) return;
  throw badRequest(`aa of a <${name}> may name ${optional.join(', ') || 'nothing'}, not ${quote(wrong)}`);
}

/** Decides where the copy goes: below its parent's, if there is one (TS-0004 clause 7.3.3.10). */
function assignAnnouncedPath(
  draft: Draft,
  definition: ResourceTypeDefinition,
  site: AnnouncementAddresses | undefined,
): void {
  const { given, parent, current, attributes, notes } = draft;
  if (asStrings(given.at).length === 0) {
    delete attributes.at;
    delete notes.announced;
    return;
  }
  const above = announcedPathOf(parent);
  // An import brings the addresses that the copies had.
  if (!draft.author.gateway) checkTargets(draft, site);
  if (site) attributes.at = [site.id];
  if (!isInstanceType(definition.type)) {
    const id = current?.id ?? (draft.id ??= randomId(definition.prefix));
    notes.announced ??= above === undefined ? id : `${above}/${id}`;
  } else if (above === undefined && !draft.author.gateway) {
    throw new RequestError(
      Status.operationNotAllowed,
      'an instance can be announced only if its container is',
    );
  }
}

function checkTargets(
  { given, parent, current, tree }: Draft,
  site: AnnouncementAddresses | undefined,
): void {
  if (!site) throw new RequestError(Status.notImplemented, 'only a gateway with an upstream can announce');
  // A client may send back the address that it was shown, or name the place that the copy gets anyway.
  const places = [announcedPathOf(parent), announcedPathOf(current)].flatMap((path) =>
    path === undefined ? [] : site.addressOf(path),
  );
  const absolute = (text: string): string | undefined => {
    const address = readAddress(text, tree.home);
    return address && absoluteAddress(address);
  };
  const known = [site.id, site.base, ...places].map(absolute);
  const other = asStrings(given.at).find((target) => target !== site.id && !known.includes(absolute(target)));
  if (other !== undefined) {
    throw new RequestError(
      Status.notImplemented,
      `at can name only ${site.id}, the IN-CSE, not ${quote(other)}`,
    );
  }
}
