// <pollingChannel>, TS-0004 clause 7.4.21.
import { badRequest } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { RequestError } from '../../util/request-error.js';
import { flag } from '../../util/validate.js';
import { optional, universalAttributes } from '../attributes.js';
import { entityIdOf } from '../find-registration.js';
import type { ResourceTypeDefinition } from '../resource-type.js';

export const pollingChannel: ResourceTypeDefinition = {
  type: ResourceType.pollingChannel,
  name: 'pollingChannel',
  shortName: 'm2m:pch',
  prefix: 'pch',
  parents: [ResourceType.ae, ResourceType.remoteCse],
  virtual: ['pcu'],
  // `rqag` is from Release 4.
  attributes: { ...universalAttributes, rqag: optional(flag) },
  beforeSave({ current, parent, author, tree }) {
    if (current || !parent) return;
    requireOwner(author.id, parent, tree);
    const [other] = tree.children(parent, ResourceType.pollingChannel);
    if (other) throw badRequest(`${parent.name} has a <pollingChannel> already`);
  },
};

export function requireOwner(id: string | undefined, entity: Resource, tree: Tree): void {
  if (id === undefined || id !== entityIdOf(entity, tree))
    throw new RequestError(Status.noPrivilege, 'a polling channel is for its own AE or CSE alone');
}
