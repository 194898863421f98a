import { ResourceType } from '../protocol/resource-types.js';
import type { Repository } from '../resources/repository.js';
import type { Resource } from '../store/resource.js';
import type { RequestedAccess } from './types.js';

/** The access that it takes to change which rules govern a resource. Whoever has it counts as its owner. */
export function relinkAccess(
  resource: Resource,
  repository: Pick<Repository, 'tree' | 'typeRegistry'>,
): RequestedAccess {
  if (resource.type === ResourceType.accessControlPolicy)
    return { operation: 'update', resource, attributes: ['pvs'] };
  const parent = repository.tree.parentOf(resource);
  if (parent && !repository.typeRegistry.of(resource).attributes.acpi)
    return relinkAccess(parent, repository);
  return { operation: 'update', resource, attributes: ['acpi'], concerns: 'links' };
}
