// Answers gateways on an IN-CSE: dynamic requests at the CSEBase, distributed ones at the three resources.
import { accountOf } from '../../authentication/originator.js';
import {
  type AuthorizationQuery,
  AuthorizationStatus,
  Decision,
  listOrNone,
  ONCE,
  PERMIT_OVERRIDES,
  readDecisionRequest,
  readDynamicRequest,
  readOriginator,
} from '../../authorization/authorization-query.js';
import { cseIdentityOf } from '../../authorization/rule-translation.js';
import {
  readCredentials,
  type TokenValidator,
  type ValidationContext,
} from '../../authorization/tokens/token-validator.js';
import { readToken } from '../../authorization/tokens/token.js';
import { claimsOf } from '../../authorization/tokens/trusted-issuers.js';
import type { StoredPolicySource } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import type { Reply, RequestContext } from '../../cse/request-context.js';
import { compilePolicy } from '../../policy/compile.js';
import { readAddress } from '../../protocol/address.js';
import { badRequest } from '../../protocol/errors.js';
import { type CseIdentity, ownId, spRelativeId } from '../../protocol/identifiers.js';
import { Operation } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import { registeredCse } from '../../resources/find-registration.js';
import type { Target } from '../../resources/resolve-target.js';
import type { Resource } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import { readText } from '../../util/validate.js';
import { asString, type Fields, isFields, quote } from '../../util/value.js';
import { fleetPolicyOf, isStoredAttribute } from './bootstrap.js';
import {
  dynamicRequestIn,
  dynamicResponse,
  lifetimeFor,
  requireOwnTarget,
  unwrapDryRun,
} from './dynamic-messages.js';
import {
  decideFleetRequest,
  type FleetDecision,
  type FleetPolicyContext,
  hasRuleForTarget,
  rulesAbout,
} from './fleet-decision.js';

/** The members that a query to each resource may have (TS-0004 clauses 7.4.43 to 7.4.45). */
const MEMBERS = new Map<number, readonly string[]>([
  [
    ResourceType.authorizationDecision,
    ['to', 'fr', 'op', 'rrt', 'fu', 'rids', 'tids', 'tkns', 'rtm', 'olo', 'oip'],
  ],
  [ResourceType.authorizationPolicy, ['to']],
  [ResourceType.authorizationInformation, ['fr', 'rids', 'tids']],
]);

export class AuthorizationRequestHandler {
  constructor(
    private readonly core: Pick<
      Core,
      | 'settings'
      | 'home'
      | 'authentication'
      | 'authorizer'
      | 'enforcer'
      | 'clock'
      | 'tree'
      | 'typeRegistry'
      | 'rules'
      | 'writeUnlessBusy'
    >,
    private readonly validator: TokenValidator,
  ) {}

  route(call: RequestContext, target: Target): Promise<Reply> | undefined {
    const { operation } = call.request;
    if (operation !== 'notify' && operation !== 'update') return undefined;
    const { type } = target.resource;
    const { content, dryRun } = unwrapDryRun(call.request.content);
    if (type === ResourceType.cseBase)
      return operation === 'notify' && content['m2m:seci'] !== undefined
        ? this.#dynamic(call, content, dryRun)
        : undefined;
    const members = MEMBERS.get(type);
    if (!members || dryRun !== (operation === 'notify')) return undefined;
    const { shortName: root } = this.core.typeRegistry.of(target.resource);
    const asked = content[root];
    if (!isFields(asked) || Object.keys(asked).every(isStoredAttribute)) return undefined;
    const answer = async (): Promise<Reply> => {
      const gateway = this.#requestingCse(call, asked.to);
      const unexpected = Object.keys(asked).find((name) => !members.includes(name));
      if (unexpected !== undefined)
        throw badRequest(`a question may hold ${members.join(', ')}, but not ${quote(unexpected)}`);
      const { vsi, ...attributes } = await this.#answer(call, type, asked, gateway, dryRun);
      return { rsc: dryRun ? Status.ok : Status.updated, pc: { [root]: attributes }, vsi };
    };
    // Every registered CSE may ask, until the operator gives the resource policies.
    if (!target.resource.attributes.acpi) return answer();
    return Promise.resolve(
      this.core.enforcer.read(
        call,
        target,
        ({ resource }) => [{ operation: 'update', resource }],
        () => true,
      ),
    ).then(answer);
  }

  async #dynamic(call: RequestContext, content: Fields, dryRun: boolean): Promise<Reply> {
    const { settings, clock } = this.core;
    const dreq = dynamicRequestIn(content);
    const gateway = this.#requestingCse(call, dreq.trid);
    const query = readDynamicRequest(dreq, readText(call.request.primitive, 'vsi'), gateway);
    requireOwnTarget(query.target, gateway);
    const lifetime = lifetimeFor(dreq, settings.authority.grantLifetime, clock.now());
    const tokens = await this.#tokensFor(dreq, { originatorId: query.originator, audience: gateway, dryRun });
    const decision = await this.#decide(call, query, dryRun, () => true);
    return dynamicResponse(
      decision,
      lifetime,
      listOrNone(tokens.flatMap(({ attributes }) => asString(attributes.tkob) ?? [])),
    );
  }

  async #answer(
    call: RequestContext,
    type: number,
    asked: Fields,
    gateway: CseIdentity,
    dryRun: boolean,
  ): Promise<Fields> {
    if (type === ResourceType.authorizationInformation)
      return this.#information(asked, {
        originatorId: readOriginator(asked, 'fr', gateway),
        audience: gateway,
        dryRun,
      });
    const wantsPolicies = type === ResourceType.authorizationPolicy;
    const fields = wantsPolicies ? { ...asked, fr: gateway.id, op: Operation.retrieve } : asked;
    const query = readDecisionRequest(fields, readText(call.request.primitive, 'vsi'), gateway);
    requireOwnTarget(query.target, gateway);
    if (!wantsPolicies)
      return this.#decision(call, query, asked, {
        originatorId: query.originator,
        audience: gateway,
        dryRun,
      });
    const acr = rulesAbout(this.#policyContext(call), query);
    return acr.length > 0
      ? { ps: { pv: [{ acr }] }, ca: PERMIT_OVERRIDES, sus: AuthorizationStatus.ok }
      : { sus: AuthorizationStatus.notApplicable };
  }

  async #decision(
    call: RequestContext,
    query: AuthorizationQuery,
    asked: Fields,
    context: ValidationContext,
  ): Promise<Fields> {
    if (!hasRuleForTarget(this.#policyContext(call), query))
      return { sus: AuthorizationStatus.notApplicable };
    const { tokens, roles } = await this.validator.validate(readCredentials(asked), context);
    // Only the gateway can tell which of its resources a token's `ris` names.
    const everywhere = tokens.flatMap(({ permissions }) => permissions.filter(({ resources }) => !resources));
    const validRoles = [...roles, ...everywhere.flatMap((permission) => permission.roles)];
    // A bare permit cannot say that some attributes are hidden.
    const decision = await this.#decide(
      call,
      { ...query, roles: validRoles },
      context.dryRun,
      ({ partial }) => !partial,
    );
    return {
      dec: decision ? Decision.permit : Decision.deny,
      sus: AuthorizationStatus.ok,
      vsi: decision?.once ? ONCE : undefined,
    };
  }

  async #information(asked: Fields, context: ValidationContext): Promise<Fields> {
    const { typeRegistry, home } = this.core;
    const roles = [];
    for (const id of readCredentials(asked).roleIds) {
      const role = await this.validator.assignmentOf(id, context);
      // As written, the holder may be relative to this CSE, and so name somebody else at the gateway.
      if (role)
        roles.push({ ...typeRegistry.attributesOf(role), tkhd: spRelativeId(context.originatorId, home) });
    }
    const tokens = (await this.#tokensFor(asked, context)).map((token) => typeRegistry.attributesOf(token));
    if (roles.length + tokens.length === 0) return { sus: AuthorizationStatus.notApplicable };
    return {
      sus: AuthorizationStatus.ok,
      ...(roles.length > 0 && { 'm2m:rol': roles }),
      ...(tokens.length > 0 && { 'm2m:tk': tokens }),
    };
  }

  /** The `<token>`s in `tids` that say they are for this holder and this gateway, which checks their signatures. */
  async #tokensFor(
    asked: Fields,
    { originatorId: holder, audience }: ValidationContext,
  ): Promise<Resource[]> {
    const matching = [];
    for (const token of readCredentials(asked).tokenIds.flatMap((id) =>
      this.validator.index.tokens(id, holder),
    )) {
      const unverified = await claimsOf(asString(token.attributes.tkob) ?? '')
        .then((claims) => readToken(claims, '', audience))
        .catch(() => undefined);
      if (unverified?.holder === holder && !this.validator.isRevoked(unverified)) matching.push(token);
    }
    return matching;
  }

  /** A permit that depends on an access limit is decided again inside the write that consumes it. */
  async #decide(
    call: RequestContext,
    query: AuthorizationQuery,
    dryRun: boolean,
    usable: (decision: FleetDecision) => boolean,
  ): Promise<FleetDecision | undefined> {
    const { writeUnlessBusy, authorizer, authentication } = this.core;
    if (authentication.credentials.blockList.blocks(query.originator)) return undefined;
    const evaluate = (fleet: FleetPolicyContext): FleetDecision | undefined => {
      const decision = decideFleetRequest(fleet, query);
      return decision && usable(decision) ? decision : undefined;
    };
    const first = evaluate(this.#policyContext(call));
    if (!first || dryRun || first.limits.length === 0) return first;
    return writeUnlessBusy(accountOf(call.caller.originator), () => {
      const { source, ...fleet } = this.#policyContext(call);
      const decision = evaluate(fleet);
      if (source && decision)
        authorizer.consumeLimits({
          visible: undefined,
          counters: decision.limits.map((limit) => ({ ...limit, source })),
        });
      return decision;
    });
  }

  #policyContext({
    caller,
  }: RequestContext): FleetPolicyContext & { source: StoredPolicySource | undefined } {
    const { home, rules, authorizer } = this.core;
    const stored = fleetPolicyOf(this.core);
    const source: StoredPolicySource | undefined = stored && {
      policy: stored,
      list: 'pv',
      rules: rules.of(stored, 'pv'),
    };
    const facts = authorizer.information.factsFor(caller, source ? [source] : []);
    const policy = source?.rules ?? compilePolicy(undefined, home);
    return { home, source, privileges: stored?.attributes.pv, policy, facts, time: caller.time };
  }

  /** The gateway that asks. The admin may ask in the place of any. */
  #requestingCse({ caller: { originator } }: RequestContext, target: Fields[string]): CseIdentity {
    const { tree, home } = this.core;
    if (originator.admin)
      return cseIdentityOf(readAddress(asString(target) ?? '-', home)?.host ?? ownId(home));
    const { id, relayedBy } = originator;
    const registration = id !== undefined && relayedBy === undefined && registeredCse(tree, id);
    if (registration)
      return cseIdentityOf(
        id,
        readAddress(asString(registration.attributes.cb) ?? '', cseIdentityOf(id))?.segments[0],
      );
    throw new RequestError(
      Status.noPrivilege,
      'only a CSE that is registered here may consult this authority',
    );
  }
}
