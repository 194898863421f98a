// `postern grants`: this gateway's grants or, on an IN-CSE, those of a gateway below it.
import type { Core } from '../../cse/core.js';
import type { Router } from '../../cse/router.js';
import { parentOf } from '../../policy/resource-patterns.js';
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { OperatorError, UsageError } from '../../protocol/errors.js';
import { absoluteId, type CseIdentity } from '../../protocol/identifiers.js';
import { readText, readTexts } from '../../util/validate.js';
import { causeOf, Operation, type RequestPrimitive } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { parseTimestamp } from '../../protocol/time.js';
import { type Fields, isFields, quote, asString, asStrings, type Value } from '../../util/value.js';
import { type GrantStore, Label, labelValue } from './grant-store.js';
import { cseIdentityOf, rulesIn } from '../../authorization/rule-translation.js';

type Grant = {
  readonly id: string;
  readonly originator: string;
  readonly resource: string;
  readonly server: string;
  /** In ISO 8601. */
  readonly expires: string;
  readonly rules: Value;
};

interface GatewayGrants {
  readonly home: CseIdentity;
  list(): Promise<Grant[]>;
  revoke(grants: readonly Grant[]): Promise<void>;
}

export type GrantCommands = Readonly<
  Record<'grants.list' | 'grants.revoke', (input: Fields) => Promise<Value>>
>;

export function grantCommands(
  core: Pick<Core, 'home' | 'authorizer' | 'tree' | 'typeRegistry'>,
  grantStore: GrantStore,
  router: Router,
): GrantCommands {
  const grantsFor = (input: Fields): GatewayGrants => {
    const gateway = readText(input, 'gateway');
    return gateway === undefined ? localGrants(core, grantStore) : remoteGrants(gateway, core.home, router);
  };
  return {
    'grants.list': async (input) => grantsFor(input).list(),
    async 'grants.revoke'(input) {
      const grants = grantsFor(input);
      const chosen = selectGrants(await grants.list(), input, grants.home);
      await grants.revoke(chosen);
      return chosen;
    },
  };
}

function selectGrants(grants: Grant[], input: Fields, home: CseIdentity): Grant[] {
  const ids = readTexts(input, 'ids') ?? [];
  const [originator, resource] = [readText(input, 'originator'), readText(input, 'resource')];
  if ((input.all === true) === (ids.length > 0 || originator !== undefined || resource !== undefined))
    throw new UsageError('name grants by ID, --originator or --resource, or else give --all');
  const unknown = ids.find((id) => !grants.some((grant) => grant.id === id));
  if (unknown !== undefined) throw new OperatorError(`there is no grant ${quote(unknown)}`);
  const canonical = (text: string): string | undefined => {
    const address = readAddress(text, home);
    return address && absoluteAddress(address);
  };
  const chosen = grants.filter(
    (grant) =>
      (ids.length === 0 || ids.includes(grant.id)) &&
      (originator === undefined || absoluteId(originator, home) === absoluteId(grant.originator, home)) &&
      (resource === undefined || canonical(resource) === canonical(grant.resource)),
  );
  // Fail, so that a misspelt name is not mistaken for a successful revocation.
  if (chosen.length === 0 && input.all !== true)
    throw new OperatorError('no grant fits, so none was revoked');
  return chosen;
}

function localGrants(
  { authorizer, typeRegistry, tree, home }: Pick<Core, 'home' | 'authorizer' | 'tree' | 'typeRegistry'>,
  grantStore: GrantStore,
): GatewayGrants {
  return {
    home,
    list: async () =>
      authorizer.grants.all().map((grant) => summaryOf(tree.pathOf(grant), typeRegistry.attributesOf(grant))),
    revoke: (grants) => grantStore.revoke(grants.flatMap(({ id }) => tree.byId(id) ?? [])),
  };
}

/** Manages another gateway's grants by discovery, Retrieve and Delete, which each grant's `pvs` allows the IN-CSE. */
function remoteGrants(gateway: string, home: CseIdentity, router: Router): GatewayGrants {
  const id = gateway.startsWith('/') ? absoluteId(gateway, home) : undefined;
  if (id === undefined) throw new UsageError(`${quote(gateway)} is not a CSE-ID such as /mn-1`);
  const send = async (path: string, request: RequestPrimitive): Promise<Fields> => {
    const response = await router.send({ ...request, to: `${gateway}/${path}` });
    if (isSuccess(response.rsc)) return isFields(response.pc) ? response.pc : {};
    // A grant may end by itself meanwhile.
    if (response.rsc === Status.notFound && path !== '-') return {};
    throw new OperatorError(`${gateway} answered ${response.rsc}: ${causeOf(response) ?? 'no reason given'}`);
  };
  return {
    home: cseIdentityOf(id),
    async list() {
      const fc = { fu: 1, ty: [ResourceType.accessControlPolicy], lbl: [Label.grant] };
      const grants = [];
      for (const found of asStrings((await send('-', { op: Operation.retrieve, fc }))['m2m:uril'])) {
        const path = found.replace(`${gateway}/`, '');
        const policy = (await send(path, { op: Operation.retrieve }))['m2m:acp'];
        if (isFields(policy)) grants.push(summaryOf(path, policy));
      }
      return grants;
    },
    async revoke(grants) {
      for (const grant of grants) await send(grant.id, { op: Operation.delete });
    },
  };
}

function summaryOf(path: string, attributes: Fields): Grant {
  const { ri, et, pv } = attributes;
  return {
    id: asString(ri) ?? '',
    originator: labelValue(attributes, Label.grantee),
    resource: parentOf(path),
    server: labelValue(attributes, Label.server),
    expires: new Date(parseTimestamp(asString(et) ?? '') ?? 0).toISOString(),
    rules: rulesIn(pv),
  };
}
