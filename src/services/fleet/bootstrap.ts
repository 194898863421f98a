// Creates an IN-CSE's fleet policy and the three resources that take distributed authorization queries.
import type { Core } from '../../cse/core.js';
import { ALL_OPERATIONS } from '../../policy/types.js';
import { RequestError } from '../../protocol/errors.js';
import { absoluteId, ownId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { getOwn } from '../../protocol/value.js';
import { accessControlAttributes, universalAttributes } from '../../resources/attributes.js';
import type { ResourceTypeDefinition } from '../../resources/resource-type.js';
import type { Resource } from '../../store/resource.js';

const FLEET_POLICY = 'fleetPolicy';

/** Queries and answers are never stored (TS-0003 clause 7.5), so these have no attributes of their own. */
function authorizationResourceType(
  name: 'authorizationDecision' | 'authorizationPolicy' | 'authorizationInformation',
  prefix: string,
): ResourceTypeDefinition {
  const attributes = { ...universalAttributes, ...accessControlAttributes };
  return {
    type: ResourceType[name],
    name,
    shortName: `m2m:${prefix}`,
    prefix,
    parents: [ResourceType.cseBase],
    attributes,
  };
}

const AUTHORIZATION_TYPES = [
  authorizationResourceType('authorizationDecision', 'auds'),
  authorizationResourceType('authorizationPolicy', 'aupy'),
  authorizationResourceType('authorizationInformation', 'auif'),
];

/** An Update of any other attribute is a query. */
export function isStoredAttribute(name: string): boolean {
  return (
    getOwn(universalAttributes, name) !== undefined || getOwn(accessControlAttributes, name) !== undefined
  );
}

/** The fleet policy, if this CSE or its admin created it. Any registered entity could create one of that name. */
export function fleetPolicyOf({ tree, home, settings }: Core): Resource | undefined {
  const policy = tree.child(tree.base, FLEET_POLICY);
  const creators = [ownId(home), absoluteId(settings.admin.originator, home)];
  return policy?.type === ResourceType.accessControlPolicy && creators.includes(policy.creator)
    ? policy
    : undefined;
}

/** Creates those of the four resources that are missing, and reserves their names for the admin. */
export async function createFleetResources({
  typeRegistry,
  writer,
  store,
  tree,
  settings,
}: Core): Promise<void> {
  typeRegistry.add(...AUTHORIZATION_TYPES);
  const pvs = { acr: [{ acor: [settings.admin.originator], acop: ALL_OPERATIONS }] };
  const wanted = [
    {
      definition: typeRegistry.get(ResourceType.accessControlPolicy),
      given: { rn: FLEET_POLICY, pv: { acr: [] }, pvs },
    },
    ...AUTHORIZATION_TYPES.map((definition) => ({ definition, given: { rn: definition.name } })),
  ];
  const reserved = new Set(wanted.map(({ given }) => given.rn));
  writer.onChange((change) => {
    if (change.kind !== 'created' || change.author.admin || change.resource.parent !== tree.base.serial)
      return;
    if (reserved.has(change.resource.name))
      throw new RequestError(Status.conflict, `the name ${change.resource.name} is reserved here`);
  });
  const missing = wanted.filter(({ given }) => !tree.child(tree.base, given.rn));
  if (missing.length > 0)
    await store.write(() => missing.forEach((each) => writer.create(tree.base, each, writer.gateway)));
}
