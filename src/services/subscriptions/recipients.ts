// Resolves an entry of `nu` (notificationURI) or `su` (subscriberURI) to a recipient.
import { readAddress } from '../../protocol/address.js';
import type { Serialization } from '../../protocol/binding.js';
import { isSerialization, SERIALIZATIONS } from '../../protocol/codecs/index.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { isUrl } from '../../protocol/schemes.js';
import { entityIdOf, registrationOf } from '../../resources/find-registration.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { quote } from '../../util/value.js';
import { notImplemented } from './criteria.js';

const SERIALIZATION = /([?&])ct=([^&]*)(&|$)/;

export interface Recipient {
  /** `unknown` is a local address with no AE or CSE at it. */
  readonly kind: 'url' | 'ae' | 'remote' | 'unknown';
  /** The canonical form of the address, so that an entity's messages share one queue and keep their order. */
  readonly target: string;
  /** The To of a request for it. */
  readonly to: string;
  /** The absolute ID, if it is known to be an AE or a CSE. */
  readonly id?: string;
  /** Its resource here, whose policies say who may notify it. */
  readonly entity?: Resource;
}

/** Takes off the `ct=` that names a serialization (TS-0004 clause 7.5.1.2.2). */
export function splitEntry(entry: string): { address: string; serialization: Serialization | undefined } {
  const [, , serialization] = SERIALIZATION.exec(entry) ?? [];
  if (serialization === 'xml') throw notImplemented('XML');
  if (serialization !== undefined && !isSerialization(serialization))
    throw badRequest(`ct must be ${SERIALIZATIONS.join(' or ')}, not ${quote(serialization)}`);
  const address = entry.replace(SERIALIZATION, (_, before: string, __, after: string) => after && before);
  return { address, serialization };
}

export function recipientAt(address: string, tree: Tree): Recipient {
  if (isUrl(address)) return { kind: 'url', target: address, to: address };
  const { home } = tree;
  const named = absoluteId(address, home);
  const entity = (named === undefined ? undefined : registrationOf(tree, named)) ?? tree.find(address);
  const id = entity && entityIdOf(entity, tree);
  if (entity?.type === ResourceType.ae)
    return { kind: 'ae', target: entity.id, to: `${home.id}/${entity.id}`, id, entity };
  if (id !== undefined) {
    const to = spRelativeId(id, home);
    return { kind: 'remote', target: to, to, id, entity };
  }
  const isRemote = readAddress(address, home)?.local === false;
  return { kind: isRemote ? 'remote' : 'unknown', target: address, to: address, id: named };
}

/** The addresses among these entries that name an entity by its resource, whose name another may take one day. */
export function pathsAmong(entries: readonly string[], tree: Tree): string[] {
  return entries
    .map((entry) => splitEntry(entry).address)
    .filter((address) => !isUrl(address) && absoluteId(address, tree.home) === undefined);
}
