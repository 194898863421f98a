// Creates an IN-CSE's fleet policy and the three resources that take distributed authorization queries.
import type { Core } from '../../cse/core.js';
import { ALL_OPERATIONS } from '../../policy/types.js';
import { absoluteId, ownId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { accessControlAttributes, universalAttributes } from '../../resources/attributes.js';
import type { Change } from '../../resources/resource-writer.js';
import { AUTHORIZATION_TYPES } from '../../resources/types/authorization-points.js';
import { BASE_SERIAL, type Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { getOwn } from '../../util/value.js';

const FLEET_POLICY = 'fleetPolicy';

/** An Update of any other attribute is a query. */
export function isStoredAttribute(name: string): boolean {
  return (
    getOwn(universalAttributes, name) !== undefined || getOwn(accessControlAttributes, name) !== undefined
  );
}

/** The fleet policy, if this CSE or its admin created it. Any registered entity could create one of that name. */
export function fleetPolicyOf({
  tree,
  home,
  settings,
}: Pick<Core, 'settings' | 'home' | 'tree'>): Resource | undefined {
  const policy = tree.child(tree.base, FLEET_POLICY);
  const creators = [ownId(home), absoluteId(settings.admin.originator, home)];
  return policy?.type === ResourceType.accessControlPolicy && creators.includes(policy.creator)
    ? policy
    : undefined;
}

/** Creates those of the four resources that are missing. */
export async function createFleetResources({
  typeRegistry,
  writer,
  store,
  tree,
  settings,
}: Pick<Core, 'settings' | 'store' | 'tree' | 'typeRegistry' | 'writer'>): Promise<void> {
  const pvs = { acr: [{ acor: [settings.admin.originator], acop: ALL_OPERATIONS }] };
  const policy = typeRegistry.get(ResourceType.accessControlPolicy);
  const missing = [
    { definition: policy, given: { rn: FLEET_POLICY, pv: { acr: [] }, pvs } },
    ...AUTHORIZATION_TYPES.map((definition) => ({ definition, given: { rn: definition.name } })),
  ].filter(({ given }) => !tree.child(tree.base, given.rn));
  if (missing.length > 0)
    await store.write(() => missing.forEach((each) => writer.create(tree.base, each, writer.gateway)));
}

/** Only the admin may use the names of the four resources. */
export function checkFleetNames(change: Change): void {
  if (change.kind !== 'created' || change.author.admin || change.resource.parent !== BASE_SERIAL) return;
  const { name } = change.resource;
  if (name === FLEET_POLICY || AUTHORIZATION_TYPES.some((each) => each.name === name))
    throw new RequestError(Status.conflict, `the name ${name} is reserved here`);
}
