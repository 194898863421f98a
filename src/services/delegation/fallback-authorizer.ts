// What is tried when the local rules refuse (TS-0004 clause 7.3.3.15). The first permit ends it.
import {
  isEmpty,
  type PresentedCredentials,
  readCredentials,
  type TokenValidator,
} from '../../authorization/tokens/token-validator.js';
import { AccessDeniedError, type Caller, type RequestedAccess } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import type { Forward } from '../../cse/cse.js';
import type { Reply, RequestContext } from '../../cse/request-context.js';
import { absoluteAddress } from '../../protocol/address.js';
import { spRelativeId } from '../../protocol/identifiers.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { RequestError } from '../../util/request-error.js';
import type { Fields } from '../../util/value.js';
import type { AllowedServers } from './allowed-servers.js';
import { AuthorizationAttempt, type AuthorizationStep, privilegesFrom } from './authorization-attempt.js';
import type { DistributedAuthorizationClient } from './distributed-authorization.js';
import type { DynamicAuthorizationClient } from './dynamic-authorization.js';
import type { AuthorizationQueryThrottle } from './query-throttle.js';

export interface FallbackAuthorizerParts {
  readonly servers: AllowedServers;
  readonly throttle: AuthorizationQueryThrottle;
  readonly validator: TokenValidator;
  readonly dynamic: DynamicAuthorizationClient;
  readonly distributed: DistributedAuthorizationClient;
}

/** A request needs at most two accesses, and one of them may be lost again while it waits. */
const MAX_ATTEMPTS = 3;
/** A policy, the group that it names, and two levels within that. */
const MAX_FETCH_ROUNDS = 4;

export class FallbackAuthorizer {
  constructor(
    private readonly core: Pick<Core, 'home' | 'authorizer' | 'clock' | 'tree' | 'typeRegistry'>,
    private readonly parts: FallbackAuthorizerParts,
  ) {}

  /**
   * Serves a request that shows tokens or roles with what they prove, from its first decision on. Otherwise a narrower
   * rule for everybody would decide what it sees, and a limit would be spent that it does not need.
   */
  async serveWithCredentials(call: RequestContext, serve: Forward): Promise<Reply> {
    const { validator } = this.parts;
    const originatorId = call.caller.originator.id;
    const credentials = credentialsIfWellFormed(call.request.primitive);
    if (originatorId === undefined || !credentials) return serve(call);
    const proved = await validator.validate(credentials, {
      originatorId,
      audience: this.core.home,
      dryRun: false,
    });
    const caller = { ...call.caller, temporaryPrivileges: privilegesFrom(this.core, proved) };
    const reply = await serve({ ...call, caller });
    const ati = isSuccess(reply.rsc) && (reply.ati ?? validator.assignLocalTokenIds(proved.presented));
    return ati ? { ...reply, ati } : reply;
  }

  authorizeAfterDenial(call: RequestContext, denial: AccessDeniedError, retry: Forward): Promise<Reply> {
    const { primitive } = call.request;
    const credentials = readCredentials(primitive);
    const originatorId = call.caller.originator.id;
    const nothingToTry = this.parts.servers.none && isEmpty(credentials) && primitive.tqi !== true;
    if (originatorId === undefined || nothingToTry) throw denial;
    return this.#authorizeAndRetry(call, originatorId, credentials, denial, retry);
  }

  /** Dry-runs the steps after a local denial. `parameters` holds the tokens and roles of a request. */
  async explain(
    caller: Caller,
    access: RequestedAccess,
    parameters: Fields,
  ): Promise<{ permitted: boolean; steps: AuthorizationStep[] }> {
    const { id } = caller.originator;
    if (id === undefined) {
      return {
        permitted: false,
        steps: [{ step: 'tokens', outcome: 'skipped', detail: 'From is no AE-ID or CSE-ID' }],
      };
    }
    const attempt = new AuthorizationAttempt(
      this.core,
      caller,
      id,
      access,
      readCredentials(parameters),
      true,
    );
    return { permitted: await this.#runSteps(attempt), steps: attempt.steps };
  }

  async #authorizeAndRetry(
    call: RequestContext,
    originatorId: string,
    credentials: PresentedCredentials,
    first: AccessDeniedError,
    retry: Forward,
  ): Promise<Reply> {
    let { caller } = call;
    let denial = first;
    let ati;
    for (let round = 0; round < MAX_ATTEMPTS; round++) {
      const attempt = new AuthorizationAttempt(
        this.core,
        caller,
        originatorId,
        denial.access,
        credentials,
        false,
      );
      if (!(await this.#runSteps(attempt))) return this.#refuse(call, denial, attempt);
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
        denial = error;
      }
    }
    throw denial;
  }

  async #runSteps(attempt: AuthorizationAttempt): Promise<boolean> {
    const { dynamic, distributed } = this.parts;
    const isPermitted = (): boolean => attempt.steps.at(-1)?.outcome === 'permitted';
    await this.#awaitRemotePolicies(attempt);
    if (!isPermitted()) await this.#tryCredentials(attempt);
    if (isPermitted()) return true;
    if (!this.core.authorizer.accessChanges.isDelegable(attempt.access)) {
      attempt.record('dynamic', {
        outcome: 'skipped',
        detail: 'changes to access, policies and registrations are decided here alone',
      });
      return false;
    }
    await dynamic.authorize(attempt);
    if (!isPermitted()) await distributed.authorize(attempt);
    return isPermitted();
  }

  /** Waits for remote policies and groups, and decides again. This also finds a grant stored since the denial. */
  async #awaitRemotePolicies(attempt: AuthorizationAttempt): Promise<void> {
    for (let round = 0; ; round++) {
      const pendingFetches = new Set<Promise<void>>();
      if (this.core.authorizer.decide({ ...attempt.caller, pendingFetches }, attempt.access))
        return attempt.record('copies', {
          outcome: 'permitted',
          detail: 'the policies now at hand permit it',
        });
      if (pendingFetches.size === 0 && round === 0) return;
      if (pendingFetches.size === 0)
        return attempt.record('copies', {
          outcome: 'refused',
          detail: 'what could be fetched does not permit it',
        });
      if (
        round === MAX_FETCH_ROUNDS ||
        !(await this.parts.throttle.wait(attempt.originatorId, () => Promise.all(pendingFetches)))
      )
        return attempt.record('copies', {
          outcome: 'failed',
          detail: 'a policy or group of another CSE is not at hand yet',
        });
    }
  }

  async #tryCredentials(attempt: AuthorizationAttempt): Promise<void> {
    const { credentials } = attempt;
    if (isEmpty(credentials))
      return attempt.record('tokens', { outcome: 'skipped', detail: 'the request shows no token or role' });
    const validation = await this.parts.validator.validate(credentials, attempt);
    const result = attempt.evaluateWith(attempt.privilegesFrom(validation), 'the tokens and roles');
    if (result.outcome === 'refused' && validation.faults.length > 0)
      return attempt.record('tokens', { ...result, outcome: 'failed', detail: validation.faults.join('; ') });
    attempt.record('tokens', { ...result, tokens: validation.presented });
  }

  /** Builds the denial. Its message names the steps that failed, and reveals no rule. */
  async #refuse(
    { request }: RequestContext,
    denial: AccessDeniedError,
    attempt: AuthorizationAttempt,
  ): Promise<Reply> {
    await this.core.authorizer.grants.ended;
    const causes = attempt.steps
      .filter(({ outcome }) => outcome === 'failed')
      .map(({ server, detail }) =>
        server === undefined ? detail : `${server} could not be consulted: ${detail}`,
      );
    const cause = [denial.message, ...causes].join('; ');
    const dasi =
      request.primitive.tqi === true && this.core.authorizer.accessChanges.isDelegable(attempt.access)
        ? this.#tokenSources(request, attempt)
        : [];
    if (dasi.length === 0) throw new AccessDeniedError(denial.access, cause);
    return { rsc: Status.noPrivilege, pc: { 'm2m:dbg': cause }, tqf: { dasi } };
  }

  #tokenSources({ to }: RequestContext['request'], attempt: AuthorizationAttempt): Fields[] {
    const { servers, dynamic, validator } = this.parts;
    const consulted =
      dynamic.resolveServers(attempt)?.addresses.flatMap((address) => servers.find(address)?.name ?? []) ??
      [];
    // Hide the stored location, and the path of a target that was named by ID, from the originator.
    const dreq = {
      ...dynamic.requestFor(attempt),
      trid: spRelativeId(absoluteAddress(to), this.core.home),
      olo: undefined,
    };
    return [...new Set([...validator.issuers.urls, ...consulted])].map((uri) => ({ uri, dreq }));
  }
}

/** Malformed ones are reported only after a denial, since the request may not need them. */
function credentialsIfWellFormed(primitive: Fields): PresentedCredentials | undefined {
  try {
    return readCredentials(primitive);
  } catch {
    return undefined;
  }
}
