import { readAddress } from '../../protocol/address.js';
import { uri } from '../../protocol/data-types.js';
import { duration } from '../../protocol/duration.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { RequestError } from '../../util/request-error.js';
import { count, either, listOf, mapOf, oneOf, positive, text } from '../../util/validate.js';
import { asNumber, asStrings, type Fields, quote, type Value } from '../../util/value.js';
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
import { geoCoordinates } from '../location.js';
import type { Draft, ResourceTypeDefinition, TypeExtension } from '../resource-type.js';
import type { ResourceTypeRegistry } from '../type-registry.js';

export const MIXED = 0;
const Strategy = { abandonMember: 1, abandonGroup: 2, setMixed: 3 } as const;

export type Fit = 'fits' | 'otherType' | 'missing' | 'remote';
/** What other CSEs have said of the members in a request, by the attributes that the request carries. */
export type RemoteFits = WeakMap<Readonly<Fields>, ReadonlyMap<string, Fit>>;

interface Member {
  /** By resource ID where it is local, so that nothing joins the group by taking a deleted member's name. */
  readonly address: string;
  readonly fit: Fit;
}

type WrittenMember = Member & { readonly written: string };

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
    ssi: readOnly,
    nar: optional(mapOf({ num: positive, dur: duration })),
    loc: optional(geoCoordinates),
  },
  announce: { always: ['lbl'], optional: 'mt spty cnm mnm mid mtv csy gn'.split(' ') },
};

export function groupHooks(typeRegistry: ResourceTypeRegistry, remoteFits: RemoteFits): TypeExtension {
  return {
    type: ResourceType.group,
    beforeSave(draft) {
      const { attributes } = draft;
      if (attributes.nar !== undefined)
        throw new RequestError(Status.notImplemented, 'aggregated notifications (nar) are not implemented');
      const remote = remoteFits.get(draft.given);
      // The gateway's other updates only remove members, so they need no check.
      if (draft.author.gateway && remote) applyStrategy(draft, storedMembers(draft, remote));
      else if (draft.given.mid !== undefined && !draft.author.gateway)
        settleMembers(draft, typeRegistry, remote);
      const members = asStrings(attributes.mid).length;
      if (members > (asNumber(attributes.mnm) ?? 0)) {
        throw new RequestError(Status.tooManyMembers, 'there are more members than mnm allows');
      }
      attributes.cnm = members;
    },
  };
}

/** TS-0004 clause 7.4.13.2.1 */
function settleMembers(
  draft: Draft,
  typeRegistry: ResourceTypeRegistry,
  remote?: ReadonlyMap<string, Fit>,
): void {
  const { attributes } = draft;
  // A concealed member that is written back stays the same resource, whatever has its path by now.
  const concealed = concealedMembers(draft);
  const present = new Map(
    asStrings(draft.current?.attributes.mid).map((id) => [concealed.get(id) ?? id, id]),
  );
  const members = asStrings(attributes.mid).map((written) => {
    const { address, fit } = examine(present.get(written) ?? written, draft, typeRegistry);
    return { written, address, fit: remote?.get(address) ?? fit };
  });
  const kept = applyStrategy(draft, members);
  concealLinks(
    draft,
    'mid',
    kept.map(({ written, address }) => ({ written, stored: address })),
  );
}

function storedMembers({ attributes, tree }: Draft, remote: ReadonlyMap<string, Fit>): WrittenMember[] {
  return asStrings(attributes.mid).map((address) => {
    const isRemote = readAddress(address, tree.home)?.local === false;
    return { written: address, address, fit: remote.get(address) ?? (isRemote ? 'remote' : 'fits') };
  });
}

/** Does what `csy` says about members that do not fit. Returns those that stay. */
function applyStrategy({ attributes }: Draft, members: readonly WrittenMember[]): WrittenMember[] {
  const misfit = members.find(({ fit }) => fit === 'otherType' || fit === 'missing');
  if (misfit && attributes.csy === Strategy.abandonGroup) {
    const fault = misfit.fit === 'missing' ? 'does not exist' : 'is not of the member type';
    throw new RequestError(Status.memberTypeInconsistent, `the member ${quote(misfit.written)} ${fault}`);
  }
  if (attributes.csy === Strategy.setMixed && members.some(({ fit }) => fit === 'otherType')) {
    attributes.mt = MIXED;
    delete attributes.spty;
  }
  const kept = members.filter(
    ({ fit }) => fit !== 'missing' && (fit !== 'otherType' || attributes.mt === MIXED),
  );
  attributes.mid = [...new Set(kept.map(({ address }) => address))];
  attributes.mtv = attributes.mt === MIXED || kept.every(({ fit }) => fit !== 'remote');
  return kept;
}

export function fitOf(
  { mt, spty }: Readonly<Fields>,
  type: Value | undefined,
  specialization: Value | undefined,
): Fit {
  return mt === MIXED || (mt === type && (spty ?? specialization) === specialization) ? 'fits' : 'otherType';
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
  const path = alias ? [tree.parentOf(resource)?.id, alias] : [resource.id, ...(virtual ?? [])];
  return { address: path.join('/'), fit: fitOf(attributes, type, specialization) };
}
