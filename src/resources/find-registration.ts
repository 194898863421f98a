import { createHash } from 'node:crypto';
import { memoized } from '../util/bounded-cache.js';
import { localStem } from '../protocol/identifiers.js';
import { ResourceType } from '../protocol/resource-types.js';
import type { Resource } from '../store/resource.js';
import type { Tree } from '../store/tree.js';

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
