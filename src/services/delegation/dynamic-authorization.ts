// Direct dynamic authorization (TS-0003 clause 7.3.2.2).
import { asDynamicRequest, listOrNone, SecurityInfo } from '../../authorization/authorization-query.js';
import {
  MAX_PRESENTED,
  NO_CREDENTIALS,
  type TokenValidator,
} from '../../authorization/tokens/token-validator.js';
import type { Core } from '../../cse/core.js';
import { absoluteId, MAX_ID_LENGTH } from '../../protocol/identifiers.js';
import { Operation } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { formatTimestamp, parseDeadline } from '../../protocol/time.js';
import type { Resource } from '../../store/resource.js';
import { readFields, readTexts } from '../../util/validate.js';
import { asStrings, type Fields } from '../../util/value.js';
import { contentOf, type Server } from './allowed-servers.js';
import type { AuthorizationAttempt } from './authorization-attempt.js';
import type { GrantStore, ShownToken } from './grant-store.js';
import { type GrantedPrivileges, parseDynamicAcpInfo } from './granted-privileges.js';
import type { StepResult } from './query-throttle.js';
import type { AuthorizationServerClient } from './server-client.js';

/** How long a grant holds if neither the server nor `dal` says. */
const DEFAULT_LIFETIME_MS = 60_000;

export class DynamicAuthorizationClient {
  constructor(
    private readonly core: Pick<
      Core,
      'settings' | 'home' | 'authorizer' | 'clock' | 'tree' | 'authentication'
    >,
    private readonly serverClient: AuthorizationServerClient,
    private readonly validator: TokenValidator,
    private readonly grantStore: GrantStore,
  ) {}

  /** The points of access for a target, and its `dal`. Undefined where consultation is turned off. */
  resolveServers({
    access,
  }: AuthorizationAttempt): { addresses: string[]; lifetime?: Fields[string] } | undefined {
    const { tree } = this.core;
    for (const { attributes } of tree.lineageOf(access.resource)) {
      const linked = asStrings(attributes.daci).flatMap((link) => tree.byId(link) ?? []);
      if (linked.length === 0) continue;
      const enabled = linked.filter((each) => each.attributes.dae === true);
      if (enabled.length === 0) return undefined;
      return {
        addresses: enabled.flatMap((each) => this.#allowedPointsOfAccess(each)),
        lifetime: enabled[0]?.attributes.dal,
      };
    }
    const { fallback } = this.serverClient.servers;
    return { addresses: fallback ? [fallback.name] : [] };
  }

  requestFor(attempt: AuthorizationAttempt): Fields {
    return {
      ...asDynamicRequest(attempt.query, this.core.home),
      rfa: listOrNone(attempt.namedRoles),
      tids: listOrNone(this.#unrevokedTokenIds(attempt)),
    };
  }

  async authorize(attempt: AuthorizationAttempt): Promise<void> {
    const plan = this.resolveServers(attempt);
    if (!plan || plan.addresses.length === 0) {
      const detail = plan
        ? 'there is no server that may be consulted'
        : 'the consultation in daci is turned off';
      return attempt.record('dynamic', { outcome: 'skipped', detail });
    }
    // All addresses lead to the same authority, so the next is tried only if one cannot be reached.
    await this.serverClient.queryInOrder(attempt, 'dynamic', plan.addresses, 'failed', (server) =>
      this.#ask(attempt, server, plan.lifetime),
    );
  }

  /**
   * Unless the admin created it, a consultation may name only explicitly allowed servers. Otherwise anybody could
   * register an AE at the IN-CSE and have it decide access below their own `daci`.
   */
  #allowedPointsOfAccess({ attributes, creator }: Resource): string[] {
    const { settings, home } = this.core;
    const byAdmin = creator === absoluteId(settings.admin.originator, home);
    return asStrings(attributes.dap).filter(
      (point) => byAdmin || this.serverClient.servers.find(point)?.explicitlyAllowed,
    );
  }

  #unrevokedTokenIds({ credentials }: AuthorizationAttempt): string[] {
    const { blockList } = this.core.authentication.credentials;
    return credentials.tokenIds.filter((id) => !blockList.has('token', id));
  }

  /** The server learns of their roles and Token-IDs, so its grant may rest on any of them. */
  async #shownTokens(attempt: AuthorizationAttempt): Promise<ShownToken[]> {
    const { originatorId, audience, credentials } = attempt;
    const { tokens } = await this.validator.validate(credentials, { originatorId, audience, dryRun: true });
    const named = this.#unrevokedTokenIds(attempt).filter((id) => id.length <= MAX_ID_LENGTH);
    return [...tokens.map(({ id, issuer }) => ({ id, issuer })), ...named.map((id) => ({ id }))];
  }

  async #ask(attempt: AuthorizationAttempt, server: Server, ppl: Fields[string]): Promise<StepResult> {
    const askedAt = this.core.clock.now();
    const { revocations } = this.grantStore;
    const dreq = { ...this.requestFor(attempt), rts: formatTimestamp(askedAt), ppl };
    const response = await this.serverClient.send(attempt, server, Operation.notify, {
      'm2m:seci': { sit: SecurityInfo.request, dreq },
    });
    if (response.rsc === Status.noPrivilege) return { outcome: 'refused', detail: 'it refuses' };
    const answer = contentOf(response, 'm2m:seci');
    if (answer.sit !== SecurityInfo.response)
      throw new Error('its answer is no dynamic authorization response');
    const dres = readFields(answer, 'dres') ?? {};
    const dai = readFields(dres, 'dai');
    const credentials = { ...NO_CREDENTIALS, tokens: readTexts(dres, 'tkns')?.slice(0, MAX_PRESENTED) ?? [] };
    const { tokens } = await this.validator.validate(credentials, attempt);
    const proposedEnd = parseDeadline(ppl, askedAt) ?? askedAt + DEFAULT_LIFETIME_MS;
    const granted =
      dai?.gp === undefined ? undefined : parseDynamicAcpInfo(this.core, attempt, dai, askedAt, proposedEnd);
    if (granted) return this.#accept(attempt, server, granted, revocations);
    if (tokens.length > 0)
      return { ...attempt.evaluateWith(attempt.privilegesFrom({ tokens, roles: [] }), 'its tokens'), tokens };
    return {
      outcome: 'refused',
      detail: dai?.gp === undefined ? 'it refuses' : 'its grant does not fit this request',
    };
  }

  async #accept(
    attempt: AuthorizationAttempt,
    server: Server,
    { rules, policy, until }: GrantedPrivileges,
    revocations: number,
  ): Promise<StepResult> {
    const temporaryPrivileges = [attempt.privilegeForTarget(server.name, policy)];
    if (until === undefined)
      return { outcome: 'permitted', detail: 'it permits this one request', temporaryPrivileges, once: true };
    const detail = `it grants access until ${new Date(until).toISOString()}`;
    if (
      attempt.dryRun ||
      (await this.grantStore.save(
        attempt.grantParent,
        attempt.originatorId,
        server,
        rules,
        until,
        revocations,
        await this.#shownTokens(attempt),
      ))
    )
      return { outcome: 'permitted', detail };
    // After a revocation the result is not shared, since requests waiting for it may have arrived later.
    const once = revocations !== this.grantStore.revocations;
    return { ...attempt.evaluateWith(temporaryPrivileges, 'its rules, which are not kept here,'), once };
  }
}
