// What is tried when the local rules refuse (TS-0004 clause 7.3.3.15). The first permit ends it.
import {
  type RequestedAccess,
  type Caller,
  isDelegable,
  AccessDeniedError,
} from '../../authorization/types.js';
import type { RequestContext, MaybePromise, Reply } from '../../cse/request-context.js';
import type { Core } from '../../cse/core.js';
import { RequestError } from '../../protocol/errors.js';
import { spRelativeId } from '../../protocol/identifiers.js';
import { absoluteAddress } from '../../protocol/address.js';
import { Status } from '../../protocol/status.js';
import type { Fields } from '../../protocol/value.js';
import type { AuthorizationQueryThrottle } from './query-throttle.js';
import type { DistributedAuthorizationClient } from './distributed-authorization.js';
import type { DynamicAuthorizationClient } from './dynamic-authorization.js';
import { AuthorizationAttempt, type AuthorizationStep } from './authorization-attempt.js';
import type { AllowedServers } from './allowed-servers.js';
import {
  type PresentedCredentials,
  type TokenValidator,
  isEmpty,
  readEvidence,
} from './tokens/token-validator.js';

export interface ChainParts {
  readonly servers: AllowedServers;
  readonly throttle: AuthorizationQueryThrottle;
  readonly validator: TokenValidator;
  readonly dynamic: DynamicAuthorizationClient;
  readonly distributed: DistributedAuthorizationClient;
}

type Retry = (call: RequestContext) => MaybePromise<Reply>;

/** A request needs at most two accesses, and one of them may be lost again while it waits. */
const MAX_ATTEMPTS = 3;
/** A policy, the group that it names, and two levels within that. */
const MAX_FETCH_ROUNDS = 4;

export class FallbackAuthorizer {
  constructor(
    private readonly core: Core,
    private readonly parts: ChainParts,
  ) {}

  authorizeAfterDenial(call: RequestContext, refusal: AccessDeniedError, retry: Retry): Promise<Reply> {
    const { primitive } = call.request;
    const evidence = readEvidence(primitive);
    const holder = call.caller.originator.id;
    const hopeless = this.parts.servers.none && isEmpty(evidence) && primitive.tqi !== true;
    if (holder === undefined || hopeless) throw refusal;
    return this.#authorizeAndRetry(call, holder, evidence, refusal, retry);
  }

  async explain(
    caller: Caller,
    access: RequestedAccess,
    shown: Fields,
  ): Promise<{ permitted: boolean; steps: AuthorizationStep[] }> {
    const { id } = caller.originator;
    if (id === undefined) {
      return {
        permitted: false,
        steps: [{ step: 'tokens', outcome: 'skipped', detail: 'From is no AE-ID or CSE-ID' }],
      };
    }
    const attempt = new AuthorizationAttempt(this.core, caller, id, access, readEvidence(shown), true);
    return { permitted: await this.#runSteps(attempt), steps: attempt.steps };
  }

  async #authorizeAndRetry(
    call: RequestContext,
    holder: string,
    evidence: PresentedCredentials,
    first: AccessDeniedError,
    retry: Retry,
  ): Promise<Reply> {
    let { caller } = call;
    let refusal = first;
    let ati;
    for (let round = 0; round < MAX_ATTEMPTS; round++) {
      const attempt = new AuthorizationAttempt(this.core, caller, holder, refusal.access, evidence, false);
      if (!(await this.#runSteps(attempt))) return this.#refuse(call, refusal, attempt);
      if (this.core.clock.now() >= (call.request.deadline ?? Infinity))
        throw new RequestError(
          Status.requestTimeout,
          'the request expired while it waited for authorization',
        );
      ati = this.parts.validator.assignLocalTokenIds(attempt.tokens) ?? ati;
      ({ caller } = attempt);
      try {
        return { ...(await retry({ ...call, caller })), ...(ati && { ati }) };
      } catch (error) {
        if (!(error instanceof AccessDeniedError)) throw error;
        refusal = error;
      }
    }
    throw refusal;
  }

  async #runSteps(attempt: AuthorizationAttempt): Promise<boolean> {
    const { dynamic, distributed } = this.parts;
    const won = (): boolean => attempt.steps.at(-1)?.outcome === 'permitted';
    await this.#awaitCopies(attempt);
    if (!won()) await this.#examine(attempt);
    if (won()) return true;
    if (!isDelegable(attempt.access)) {
      attempt.record('dynamic', {
        outcome: 'skipped',
        detail: 'policies, links and registrations are decided here alone',
      });
      return false;
    }
    await dynamic.authorize(attempt);
    if (!won()) await distributed.authorize(attempt);
    return won();
  }

  /** These are local rules still, only not at hand. A grant may also have arrived since the refusal. */
  async #awaitCopies(attempt: AuthorizationAttempt): Promise<void> {
    for (let round = 0; ; round++) {
      let permitted = false;
      const missed = this.core.authorizer.copies.missedBy(() => (permitted = attempt.permits()));
      if (permitted)
        return attempt.record('copies', {
          outcome: 'permitted',
          detail: 'the policies now at hand permit it',
        });
      if (missed.length === 0 && round === 0) return;
      if (missed.length === 0)
        return attempt.record('copies', {
          outcome: 'refused',
          detail: 'what could be fetched does not permit it',
        });
      if (
        round === MAX_FETCH_ROUNDS ||
        !(await this.parts.throttle.wait(attempt.originatorId, () => Promise.all(missed)))
      )
        return attempt.record('copies', {
          outcome: 'failed',
          detail: 'a policy or group of another CSE is not at hand yet',
        });
    }
  }

  async #examine(attempt: AuthorizationAttempt): Promise<void> {
    const { evidence } = attempt;
    if (isEmpty(evidence))
      return attempt.record('tokens', { outcome: 'skipped', detail: 'the request shows no token or role' });
    const findings = await this.parts.validator.validate(evidence, attempt);
    const verdict = attempt.evaluateWith(attempt.vouchersOf(findings), 'the tokens and roles');
    if (verdict.outcome === 'refused' && findings.faults.length > 0)
      return attempt.record('tokens', { ...verdict, outcome: 'failed', detail: findings.faults.join('; ') });
    attempt.record('tokens', { ...verdict, tokens: findings.presented });
  }

  /** It says what went wrong on the way, and nothing of the rules. */
  async #refuse(
    { request }: RequestContext,
    refusal: AccessDeniedError,
    attempt: AuthorizationAttempt,
  ): Promise<Reply> {
    await this.core.authorizer.grants.ended;
    const causes = attempt.steps
      .filter(({ outcome }) => outcome === 'failed')
      .map(({ server, detail }) =>
        server === undefined ? detail : `${server} could not be consulted: ${detail}`,
      );
    const cause = [refusal.message, ...causes].join('; ');
    const dasi =
      request.primitive.tqi === true && isDelegable(attempt.access)
        ? this.#tokenSources(request, attempt)
        : [];
    if (dasi.length === 0) throw new AccessDeniedError(refusal.access, cause);
    return { rsc: Status.noPrivilege, pc: { 'm2m:dbg': cause }, tqf: { dasi } };
  }

  #tokenSources({ to }: RequestContext['request'], attempt: AuthorizationAttempt): Fields[] {
    const { servers, dynamic, validator } = this.parts;
    const consulted =
      dynamic.resolveServers(attempt)?.addresses.flatMap((address) => servers.find(address)?.name ?? []) ??
      [];
    // The originator is not to learn the path of what it named by ID, nor where the operator thinks it is.
    const dreq = {
      ...dynamic.requestFor(attempt),
      trid: spRelativeId(absoluteAddress(to), this.core.home),
      olo: undefined,
    };
    return [...new Set([...validator.issuers.urls, ...consulted])].map((uri) => ({ uri, dreq }));
  }
}
