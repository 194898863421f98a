import { readAddress } from '../../protocol/address.js';
import { uri } from '../../protocol/data-types.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { RequestError } from '../../util/request-error.js';
import { count, either, listOf, oneOf, positive, text } from '../../util/validate.js';
import { asNumber, asStrings, quote } from '../../util/value.js';
import {
  accessControlAttributes,
  announceable,
  creator,
  linksTo,
  optional,
  readOnly,
  required,
  universalAttributes,
  writeOnce,
} from '../attributes.js';
import { concealedMembers, concealLinks } from '../concealed-values.js';
import { registrationOf } from '../find-registration.js';
import { findTarget, type Target } from '../resolve-target.js';
import type { Draft, ResourceTypeDefinition, TypeExtension } from '../resource-type.js';
import type { ResourceTypeRegistry } from '../type-registry.js';

const MIXED = 0;
const Strategy = { abandonMember: 1, abandonGroup: 2, setMixed: 3 } as const;

interface Member {
  /** By resource ID where it is local, so that nothing joins the group by taking a deleted member's name. */
  readonly address: string;
  readonly fit: 'fits' | 'otherType' | 'missing' | 'remote';
}

export const group: ResourceTypeDefinition = {
  type: ResourceType.group,
  name: 'group',
  shortName: 'm2m:grp',
  prefix: 'grp',
  parents: [ResourceType.cseBase, ResourceType.ae, ResourceType.remoteCse],
  virtual: ['fopt'],
  attributes: {
    ...universalAttributes,
    ...accessControlAttributes,
    ...announceable,
    cr: creator,
    mt: writeOnce(optional(count, MIXED)),
    spty: writeOnce(optional(either(text, count))),
    cnm: readOnly,
    mnm: required(positive),
    mid: required(listOf(uri)),
    macp: linksTo(ResourceType.accessControlPolicy),
    mtv: readOnly,
    csy: writeOnce(optional(oneOf(...Object.values(Strategy)), Strategy.abandonMember)),
    gn: optional(text),
  },
  announce: { always: ['lbl'], optional: 'mt spty cnm mnm mid mtv csy gn'.split(' ') },
};

export function groupHooks(typeRegistry: ResourceTypeRegistry): TypeExtension {
  return {
    type: ResourceType.group,
    beforeSave(draft) {
      const { attributes } = draft;
      // The gateway's own updates only remove members, so they need no check.
      if (draft.given.mid !== undefined && !draft.author.gateway) settleMembers(draft, typeRegistry);
      const members = asStrings(attributes.mid).length;
      if (members > (asNumber(attributes.mnm) ?? 0)) {
        throw new RequestError(Status.tooManyMembers, 'there are more members than mnm allows');
      }
      attributes.cnm = members;
    },
  };
}

/** TS-0004 clause 7.4.13.2.1 */
function settleMembers(draft: Draft, typeRegistry: ResourceTypeRegistry): void {
  const { attributes } = draft;
  // A concealed member that is written back stays the same resource, whatever has its path by now.
  const concealed = concealedMembers(draft);
  const present = new Map(
    asStrings(draft.current?.attributes.mid).map((id) => [concealed.get(id) ?? id, id]),
  );
  let members = asStrings(attributes.mid).map((written) => ({
    written,
    ...examine(present.get(written) ?? written, draft, typeRegistry),
  }));
  const misfit = members.find(({ fit }) => fit === 'otherType' || fit === 'missing');
  if (misfit && attributes.csy === Strategy.abandonGroup) {
    const fault = misfit.fit === 'missing' ? 'does not exist' : 'is not of the member type';
    throw new RequestError(Status.memberTypeInconsistent, `the member ${quote(misfit.written)} ${fault}`);
  }
  if (attributes.csy === Strategy.setMixed && members.some(({ fit }) => fit === 'otherType')) {
    attributes.mt = MIXED;
    delete attributes.spty;
  }
  members = members.filter(
    ({ fit }) => fit !== 'missing' && (fit !== 'otherType' || attributes.mt === MIXED),
  );
  attributes.mid = [...new Set(members.map(({ address }) => address))];
  concealLinks(
    draft,
    'mid',
    members.map(({ written, address }) => ({ written, stored: address })),
  );
  attributes.mtv = attributes.mt === MIXED || members.every(({ fit }) => fit !== 'remote');
}

function examine(
  member: string,
  { tree, attributes, author }: Draft,
  typeRegistry: ResourceTypeRegistry,
): Member {
  const address = readAddress(member, tree.home);
  if (!address) throw badRequest(`mid holds ${quote(member)}, which is not a resource address`);
  const entity = absoluteId(member, tree.home);
  const registration = entity === undefined ? undefined : registrationOf(tree, entity);
  const target: Target | undefined = registration
    ? { resource: registration }
    : findTarget(address, tree, typeRegistry);
  if (!target) {
    // An AE-ID names its AE for good, so it may be listed before that registers.
    const awaited = entity !== undefined && attributes.mt === MIXED;
    return { address: member, fit: !address.local ? 'remote' : awaited ? 'fits' : 'missing' };
  }
  const { resource, virtual, alias, placeholder } = target;
  // Only a reader learns that no instance has this ID.
  if (placeholder && !alias && author.mayRetrieve(resource.id, 'ri'))
    return { address: member, fit: 'missing' };
  const [type, specialization] = virtual
    ? [resource.attributes.mt, resource.attributes.spty]
    : [resource.type, resource.specialization];
  const fits =
    attributes.mt === MIXED ||
    (attributes.mt === type && (attributes.spty ?? specialization) === specialization);
  const path = alias ? [tree.parentOf(resource)?.id, alias] : [resource.id, ...(virtual ?? [])];
  return { address: path.join('/'), fit: fits ? 'fits' : 'otherType' };
}
