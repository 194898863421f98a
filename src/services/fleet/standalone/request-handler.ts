// Answers the dynamic requests that the IN-CSE passes on to `postern authority`.
import type { Settings } from '../../../config/schema.js';
import { compileOriginators, type OriginatorSet } from '../../../policy/originator-patterns.js';
import type { AccessLimitRef } from '../../../policy/types.js';
import { RequestError } from '../../../protocol/errors.js';
import { absoluteId, type CseIdentity } from '../../../protocol/identifiers.js';
import { readFields, readText } from '../../../util/validate.js';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../../../protocol/primitive.js';
import { isSuccess, Status } from '../../../protocol/status.js';
import { type Fields, getOwn, type Value } from '../../../util/value.js';
import { Clock } from '../../../store/guarded-clock.js';
import type { Store } from '../../../store/store.js';
import type { Table } from '../../../store/table.js';
import { attributesIn } from '../../../network/routing/next-hop.js';
import { type FleetPolicyContext, decideFleetRequest, type FleetDecision } from '../fleet-decision.js';
import {
  dynamicRequestIn,
  dynamicResponse,
  lifetimeFor,
  requireOwnTarget,
  unwrapDryRun,
} from '../dynamic-messages.js';
import { type AuthorizationQuery, readDynamicRequest } from '../../../authorization/authorization-query.js';
import { cseIdentityOf } from '../../../authorization/rule-translation.js';
import { digestOf } from '../../../authorization/tokens/trusted-issuers.js';
import type { Send } from './ae-registration.js';
import type { FleetFile } from './fleet-file.js';

export class DasRequestHandler {
  /** Uses of access limits, keyed by the rule's content so that editing other rules neither resets nor moves them. */
  readonly #consumed: Table<[rule: string, context: number], number>;
  readonly #gateways: OriginatorSet;
  readonly #clock: Clock;

  /** `home` is the IN-CSE. */
  constructor(
    private readonly file: FleetFile,
    private readonly home: CseIdentity,
    private readonly settings: Settings,
    private readonly store: Store,
    private readonly send: Send,
  ) {
    this.#consumed = store.table('fleet-spent');
    this.#gateways = compileOriginators(settings.registration.cses, home);
    this.#clock = new Clock(store);
  }

  async answer(request: RequestPrimitive): Promise<ResponsePrimitive> {
    if (request.op !== Operation.notify)
      throw new RequestError(Status.operationNotAllowed, 'this AE takes only Notify');
    const from = absoluteId(readText(request, 'fr') ?? '', this.home);
    if (from === undefined || !this.#gateways.matches(from))
      throw new RequestError(
        Status.noPrivilege,
        'only the gateways in registration.cses may consult this authority',
      );
    const gateway = cseIdentityOf(from);
    const { content, dryRun } = unwrapDryRun(unwrapNotification(request));
    const dreq = dynamicRequestIn(content);
    const query = readDynamicRequest(dreq, readText(request, 'vsi'), gateway);
    requireOwnTarget(query.target, gateway);
    const lifetime = lifetimeFor(dreq, this.settings.authority.grantLifetime, this.#clock.now());
    return dynamicResponse(await this.#decide(query, dryRun), lifetime);
  }

  async #decide(query: AuthorizationQuery, dryRun: boolean): Promise<FleetDecision | undefined> {
    // A first pass collects the resources that `acec` conditions read, so that they can be retrieved.
    const states = new Map<string, Fields>();
    const fleet = this.#policyContext((resource, name) => {
      if (!states.has(resource)) states.set(resource, {});
      return getOwn(states.get(resource) ?? {}, name);
    });
    decideFleetRequest(fleet, query);
    await Promise.all(
      [...states.keys()].map(async (resource) => states.set(resource, await this.#retrieve(resource))),
    );
    const first = decideFleetRequest(fleet, query);
    if (!first || dryRun || first.limits.length === 0) return first;
    return this.store.write(() => {
      const decision = decideFleetRequest(fleet, query);
      for (const key of decision?.limits.map((limit) => this.#keyOf(limit)) ?? [])
        this.#consumed.put(key, (this.#consumed.get(key) ?? 0) + 1);
      return decision;
    });
  }

  /** What cannot be retrieved matches nothing. */
  async #retrieve(to: string): Promise<Fields> {
    const response = await this.send({ op: Operation.retrieve, to }).catch(() => undefined);
    return response && isSuccess(response.rsc) ? attributesIn(response) : {};
  }

  #policyContext(attributeOf: FleetPolicyContext['facts']['attributeOf']): FleetPolicyContext {
    const { rules, policy } = this.file;
    const spent = (limit: AccessLimitRef): number => this.#consumed.get(this.#keyOf(limit)) ?? 0;
    const facts = {
      isCse: (id: string) => this.#gateways.matches(id),
      isMember: () => false,
      attributeOf,
      spent,
    };
    return { home: this.home, privileges: { acr: rules }, policy, facts, time: this.#clock.timeOfDay() };
  }

  #keyOf({ rule, context }: AccessLimitRef): [string, number] {
    return [digestOf(JSON.stringify(this.file.rules[rule])), context];
  }
}

/** The query comes inside a notification when the IN-CSE forwards nothing else. */
function unwrapNotification(request: RequestPrimitive): Value | undefined {
  const notification = readFields(readFields(request, 'pc') ?? {}, 'm2m:sgn');
  return notification ? readFields(notification, 'nev')?.rep : request.pc;
}
