import { ResourceType } from '../protocol/resource-types.js';
import type { ResourceTypeRegistry } from '../resources/type-registry.js';
import type { RequestedAccess } from './types.js';

/** A custodian may set an unset acpi, and a server may grant anything, so UPDATE alone must not appoint either. */
const AUTHORITY_ATTRIBUTES = ['cstn', 'daci'];

/** All that must be permitted for what a request asks. */
export function requiredAccesses(
  asked: RequestedAccess,
  typeRegistry: ResourceTypeRegistry,
): [RequestedAccess, ...RequestedAccess[]] {
  const { operation, resource, alias, child } = asked;
  if (operation === 'create' && child?.type === ResourceType.subscription) {
    return [asked, { operation: 'retrieve', resource, alias }];
  }
  if (operation !== 'update') return [asked];
  if (changes(asked, 'acpi', typeRegistry)) return [{ ...asked, concerns: 'links' }];
  const appointed = AUTHORITY_ATTRIBUTES.filter((name) => changes(asked, name, typeRegistry));
  return appointed.length > 0 ? [asked, { ...asked, concerns: 'links', attributes: appointed }] : [asked];
}

/** Whether an Update writes this attribute. In a type that lacks it, the name means nothing. */
export function changes(
  { resource, attributes }: RequestedAccess,
  name: string,
  typeRegistry: ResourceTypeRegistry,
): boolean {
  return attributes?.includes(name) === true && name in typeRegistry.of(resource).attributes;
}
