import { ResourceType } from '../protocol/resource-types.js';
import type { Catalog } from '../resources/catalog.js';
import type { Access } from './access.js';

/** A custodian may set an unset acpi, and a server may grant anything, so UPDATE alone must not appoint either. */
const APPOINTMENTS = ['cstn', 'daci'];

/** All that must be permitted for what a request asks. */
export function accessesFor(asked: Access, catalog: Catalog): [Access, ...Access[]] {
  const { operation, resource, alias, child } = asked;
  if (operation === 'create' && child?.type === ResourceType.subscription) {
    return [asked, { operation: 'retrieve', resource, alias }];
  }
  if (operation !== 'update') return [asked];
  if (changes(asked, 'acpi', catalog)) return [{ ...asked, concerns: 'links' }];
  const appointed = APPOINTMENTS.filter((name) => changes(asked, name, catalog));
  return appointed.length > 0 ? [asked, { ...asked, concerns: 'links', attributes: appointed }] : [asked];
}

/** Whether an Update writes this attribute. In a type that lacks it, the name means nothing. */
export function changes({ resource, attributes }: Access, name: string, catalog: Catalog): boolean {
  return attributes?.includes(name) === true && name in catalog.of(resource).attributes;
}
