// What a request may put in `at` and `aa`, and how `at` is shown.
import type { Core } from '../../cse/core.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { isInstanceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { quote, asStrings } from '../../protocol/value.js';
import type { ResourceTypeDefinition, Draft } from '../../resources/resource-type.js';
import { randomId } from '../../resources/build-draft.js';
import type { Change } from '../../resources/resource-writer.js';
import { isInstance, type Resource } from '../../store/resource.js';
import { namesAnnounced } from './content.js';
import { announcedPathOf, type AnnounceableType, KINDS } from './announceable-types.js';
import type { AnnouncementAddresses } from './addresses.js';

/** `site` is undefined on a CSE that has no upstream. */
export function makeAnnounceable(
  { typeRegistry, writer, tree }: Core,
  site: AnnouncementAddresses | undefined,
): void {
  for (const [type, kind] of KINDS) {
    const definition = typeRegistry.get(type);
    typeRegistry.add({
      ...definition,
      beforeSave(draft) {
        definition.beforeSave?.(draft);
        if (draft.given.aa) checkOptional(draft, definition, kind);
        if (draft.given.at !== undefined) assignAnnouncedPath(draft, definition, site);
      },
      addComputedAttributes(shown, resource, tree) {
        definition.addComputedAttributes?.(shown, resource, tree);
        if (shown.at === undefined || !site) return;
        const path = announcedPathOf(isInstance(resource) ? tree.parentOf(resource) : resource);
        if (path === undefined) delete shown.at;
        else shown.at = [site.addressOf(isInstance(resource) ? `${path}/${resource.id}` : path)];
      },
    });
  }
  writer.onChange((change) => {
    if (change.resource.attributes.at === undefined || !asksToAnnounce(change) || change.author.gateway)
      return;
    const { resource, author } = change;
    const kind = KINDS.get(resource.type);
    if (!kind) return refuseOtherType(resource, typeRegistry.of(resource));
    // By now the resource is in the tree, so a new one is judged by the rules that it will really have.
    const address = `${tree.home.id}/${resource.id}`;
    const hidden = ['et', ...namesAnnounced(resource, kind)].find(
      (name) => !author.mayRetrieve(address, name),
    );
    if (hidden !== undefined)
      throw new RequestError(
        Status.noPrivilege,
        `announcing needs RETRIEVE on what it sends, such as ${hidden}`,
      );
  });
}

function asksToAnnounce(change: Change): change is Change & { kind: 'created' | 'updated' } {
  return change.kind === 'created' || (change.kind === 'updated' && !!(change.given.at ?? change.given.aa));
}

function refuseOtherType(resource: Resource, { name }: ResourceTypeDefinition): void {
  if (asStrings(resource.attributes.at).length > 0)
    throw new RequestError(Status.notImplemented, `announcing a <${name}> is not implemented`);
}

function checkOptional(
  { given }: Draft,
  { name }: ResourceTypeDefinition,
  { always, optional }: AnnounceableType,
): void {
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
