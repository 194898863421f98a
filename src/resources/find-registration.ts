import { createHash } from 'node:crypto';
import { absoluteId, localStem } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';
import { memoized } from '../util/bounded-cache.js';
import { asString } from '../util/value.js';

/** The resource ID of the `<remoteCSE>` for an absolute CSE-ID. It is derived, so that it needs no index. */
export const remoteCseResourceId = memoized(
  1024,
  (id) => `csr${createHash('sha256').update(id).digest('hex').slice(0, 24)}`,
);

/** `id` is absolute, here and below. */
export function registeredAe(tree: Tree, id: string): Resource | undefined {
  const stem = localStem(id, tree.home);
  const resource = stem === undefined ? undefined : tree.byId(stem);
  return resource?.type === ResourceType.ae ? resource : undefined;
}

export function registeredCse(tree: Tree, id: string): Resource | undefined {
  // `//provider/cse` has no further part.
  return id.split('/').length === 4 ? tree.byId(remoteCseResourceId(id)) : undefined;
}

export function registrationOf(tree: Tree, id: string): Resource | undefined {
  return registeredAe(tree, id) ?? registeredCse(tree, id);
}

/** The absolute ID of the entity that an `<AE>` or `<remoteCSE>` stands for. */
export function entityIdOf({ type, attributes }: Resource, tree: Tree): string | undefined {
  if (type !== ResourceType.ae && type !== ResourceType.remoteCse) return undefined;
  return absoluteId(asString(attributes.aei ?? attributes.csi) ?? '', tree.home);
}
