// What is missing from the resource tree, for the warnings about a rule's references.
import type { Core } from '../../cse/core.js';
import type { KnownGaps } from '../../policy/text/missing-references.js';
import { readAddress } from '../../protocol/address.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { findStored } from '../../resources/resolve-target.js';
import { getOwn } from '../../util/value.js';

/** Nothing is known of what lies on another CSE. */
export function gapsIn({
  tree,
  typeRegistry,
  home,
}: Pick<Core, 'tree' | 'typeRegistry' | 'home'>): KnownGaps {
  const isLocal = (address: string): boolean => readAddress(address, home)?.local === true;
  const find = (address: string): ReturnType<typeof findStored> => findStored(address, tree, typeRegistry);
  const attributes = typeRegistry.attributeNames();
  return {
    lacksGroup: (address) => isLocal(address) && tree.find(address)?.type !== ResourceType.group,
    lacksResource: (address) => isLocal(address) && !find(address),
    lacksAttributeAt(address, name) {
      const target = find(address);
      return target !== undefined && !getOwn(typeRegistry.of(target.resource).attributes, name);
    },
    lacksAttribute: (name) => !attributes.has(name),
  };
}
