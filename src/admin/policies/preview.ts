// What applying a policy file would change: the policies around it, and the outcome of recent requests.
import { isDeepStrictEqual } from 'node:util';
import { requiredAccesses } from '../../authorization/required-privileges.js';
import { rulesIn } from '../../authorization/rule-translation.js';
import type { RequestedAccess } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import type { DeclaredPolicy } from '../../policy/layout.js';
import { BELOW } from '../../policy/resource-patterns.js';
import { ALL_OPERATIONS } from '../../policy/types.js';
import { readAddress } from '../../protocol/address.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { findTarget } from '../../resources/resolve-target.js';
import type { Resource } from '../../store/resource.js';
import { append } from '../../util/arrays.js';
import { asStrings, type Fields } from '../../util/value.js';
import type { AdminContext } from '../context.js';
import type { RecentRequest } from '../recent-requests.js';
import { rehearse } from './apply.js';
import { pathOfPolicy, type WantedPolicy } from './file.js';
import { linkingResources } from './lockouts.js';
import type { ChangedRequest, PolicyPreview } from './schemas.js';

type PreviewParts = Pick<Core, 'tree' | 'records' | 'authorizer' | 'typeRegistry' | 'settings' | 'home'>;

/** Takes the input of `policy.apply`, and changes nothing. */
export function previewPolicies(
  { core, recentRequests }: Pick<AdminContext, 'core' | 'recentRequests'>,
  input: Fields,
): Promise<PolicyPreview> {
  return rehearse(core, input, (policies, apply) => {
    const recent = recentRequests.all();
    const resources = affectedResources(core, policies);
    const snapshot = (): [DeclaredPolicy[], (Outcome | undefined)[]] => [
      policiesAround(core, policies, resources),
      recent.map((request) => replay(core, request)),
    ];
    const [before, earlier] = snapshot();
    const applied = apply();
    const [after, later] = snapshot();
    const requests = recent.flatMap(
      (request, index) => changeOf(request, earlier[index], later[index]) ?? [],
    );
    return { applied, before, after, requests, replayed: earlier.filter(Boolean).length };
  });
}

/** The IDs of those that link a policy of the file or are about to, and of all above them. */
function affectedResources(core: PreviewParts, policies: readonly WantedPolicy[]): Set<string> {
  const { tree, home } = core;
  const ids = new Set(policies.map((policy) => tree.find(pathOfPolicy(policy, home))?.id));
  const linking = linkingResources(core).filter(({ attributes }) =>
    asStrings(attributes.acpi).some((id) => ids.has(id)),
  );
  const named = policies.flatMap(({ attachTo }) => attachTo.flatMap((address) => tree.find(address) ?? []));
  return new Set([...named, ...linking].flatMap((resource) => tree.lineageOf(resource).map(({ id }) => id)));
}

/** The stored policies of the file, and the others that govern the same resources. */
function policiesAround(
  { tree, authorizer, settings, home }: PreviewParts,
  wanted: readonly WantedPolicy[],
  resources: ReadonlySet<string>,
): DeclaredPolicy[] {
  const attachments = new Map<string, string[]>();
  for (const policy of wanted.flatMap((each) => tree.find(pathOfPolicy(each, home)) ?? []))
    attachments.set(policy.id, []);
  for (const resource of [...resources].flatMap((id) => tree.byId(id) ?? []))
    for (const id of asStrings(resource.attributes.acpi)) append(attachments, id, tree.pathOf(resource));
  for (const { policy, below } of authorizer.resolver.site.attachments) {
    const top = tree.byId(below);
    if (top) append(attachments, policy, tree.pathOf(top) + BELOW);
  }
  const adminAlone = [{ acor: [settings.admin.originator], acop: ALL_OPERATIONS }];
  return [...attachments].flatMap(([id, attachTo]) => {
    const policy = tree.byId(id);
    if (policy?.type !== ResourceType.accessControlPolicy) return [];
    const [pv, pvs] = [rulesIn(policy.attributes.pv), rulesIn(policy.attributes.pvs)];
    return {
      path: tree.pathOf(policy),
      pv,
      pvs: isDeepStrictEqual(pvs, adminAlone) ? undefined : pvs,
      attachTo,
    };
  });
}

interface Outcome {
  readonly permitted: boolean;
  readonly policies: readonly string[];
}

/** By the local rules, at the time that it last came. Undefined if its target is gone. */
function replay(
  { tree, typeRegistry, authorizer, home }: PreviewParts,
  request: RecentRequest,
): Outcome | undefined {
  const { caller, operation, child, attributes } = request;
  const address = readAddress(request.to, home);
  const target = address && findTarget(address, tree, typeRegistry);
  if (!target || (target.virtual && target.virtual[0] !== 'fopt')) return undefined;
  const asked: RequestedAccess = {
    operation,
    resource: target.resource,
    alias: target.alias,
    child,
    attributes,
  };
  const accesses: RequestedAccess[] = target.virtual
    ? [{ ...asked, concerns: 'members' }]
    : requiredAccesses(asked, typeRegistry);
  const governing = accesses.flatMap((access): Resource[] =>
    authorizer.resolver.resolve(access, caller).sources.flatMap(({ policy }) => policy ?? []),
  );
  return {
    permitted: accesses.every((access) => authorizer.decide(caller, access)),
    policies: governing.map((policy) => tree.pathOf(policy)),
  };
}

function changeOf(
  request: RecentRequest,
  before: Outcome | undefined,
  after: Outcome | undefined,
): ChangedRequest | undefined {
  if (!before || !after || before.permitted === after.permitted) return undefined;
  const { originator, circumstances, time } = request.caller;
  return {
    from: originator.from,
    operation: request.operation,
    target: request.to,
    address: circumstances.address,
    count: request.count,
    time: time === undefined ? undefined : new Date(time).toISOString(),
    permitted: after.permitted,
    policies: [...new Set([...after.policies, ...before.policies])],
  };
}
