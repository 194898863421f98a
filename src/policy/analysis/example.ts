// An example request, which the search fills in one dimension at a time.
import { type CseIdentity, localStem, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Fields, Value } from '../../util/value.js';
import { EvaluationContext } from '../evaluation-context.js';
import { readResourceAddress } from '../resource-patterns.js';
import { UNIVERSAL_ATTRIBUTES } from '../testing/policy-test-file.js';
import type { Location, PrivilegeName, ResourceKind } from '../types.js';

export interface Example {
  /** In absolute form. Undefined for a From that is no ID. */
  readonly originator?: string;
  readonly fromCse?: boolean;
  /** The one group that the originator is in, and the one role that it has. */
  readonly group?: string;
  readonly role?: string;
  readonly operation?: PrivilegeName;
  readonly authenticated?: boolean;
  readonly address?: string;
  readonly user?: string;
  readonly location?: Location;
  /** The one attribute that an `acec` can find. */
  readonly state?: { readonly resource: string; readonly attribute: string; readonly value: Value };
  /** In absolute form. */
  readonly path?: string;
  readonly target?: ResourceKind;
  readonly inherited?: boolean;
  readonly child?: ResourceKind;
  /** Those that the request carries or names, and those that the target holds. */
  readonly attributes?: string[];
  readonly held?: string[];
  readonly time?: number;
}

/** Values for one dimension of an example. */
export interface Sample extends Example {
  /** What must be so for this to be a real request, as a clause: `Cx is in the group staff`. */
  readonly assumption?: string;
  /** It stands for values that were not worked out, at which only the clauses that contain the wanted one hold. */
  readonly approximate?: boolean;
}

const NO_ID = 'anyone';

/** The example as the engine sees it. */
export function evaluationOf(example: Example, home: CseIdentity): EvaluationContext {
  const { originator, group, role, state, path, target, child, attributes, time, address, user } = example;
  const isSame = (first: string, second: string): boolean =>
    first === second || readResourceAddress(first, home) === readResourceAddress(second, home);
  return new EvaluationContext(
    {
      originator,
      operation: example.operation ?? 'retrieve',
      target: {
        type: target?.type ?? ResourceType.container,
        specialization: target?.specialization,
        inherited: example.inherited ?? false,
        addresses: () => (path === undefined ? [] : [path]),
        attributes: () => example.held ?? UNIVERSAL_ATTRIBUTES,
      },
      child,
      attributes,
      time,
      circumstances: { address, user },
      roles: role === undefined ? undefined : [role],
      authenticated: example.authenticated ?? false,
    },
    {
      isCse: () => example.fromCse ?? false,
      isMember: (_, asked) => group !== undefined && isSame(asked, group),
      locationOf: () => example.location,
      attributeOf: (resource, name) =>
        state?.attribute === name && isSame(resource, state.resource) ? state.value : undefined,
      spent: () => 0,
    },
  );
}

/** The example as a case file has it: the request, and the groups and resources that it relies on. */
export function caseOf(
  example: Example,
  home: CseIdentity,
): { request: Fields; groups?: Fields; resources?: Fields } {
  const { originator, group, role, state, path, target, child, time, location } = example;
  const from = originator === undefined ? NO_ID : shortId(originator, example.fromCse ?? false, home);
  const request = present({
    from,
    fromCse: example.fromCse,
    operation: example.operation,
    target: present({
      ty: target?.type ?? ResourceType.container,
      path: path && shortAddress(path, home),
      spty: target?.specialization,
      inherited: example.inherited || undefined,
      attributes: example.held,
    }),
    childType: child?.type,
    childSpty: child?.specialization,
    attributes: example.attributes,
    time: time === undefined ? undefined : new Date(time).toISOString().replace('.000', ''),
    ip: example.address,
    location: location && { ...location },
    user: example.user,
    roles: role === undefined ? undefined : [role],
    authenticated: example.authenticated,
  });
  return {
    request,
    ...(group !== undefined && { groups: { [group]: [from] } }),
    ...(state && { resources: { [state.resource]: { [state.attribute]: state.value } } }),
  };
}

function shortId(id: string, isCse: boolean, home: CseIdentity): string {
  return (isCse ? undefined : localStem(id, home)) ?? spRelativeId(id, home);
}

export function shortAddress(absolute: string, home: CseIdentity): string {
  const prefix = `${ownId(home)}/`;
  return absolute.startsWith(prefix) ? absolute.slice(prefix.length) : absolute;
}

function present(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}
