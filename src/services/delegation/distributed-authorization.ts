// Distributed authorization (TS-0003 clause 7.5): a decision, policies, or roles and tokens from another CSE.
import {
  asDecisionRequest,
  AuthorizationStatus,
  Decision,
  encodeVendorInfo,
  listOrNone,
  ONCE,
  PERMIT_OVERRIDES,
} from '../../authorization/authorization-query.js';
import {
  MAX_PRESENTED,
  NO_CREDENTIALS,
  type TokenValidator,
} from '../../authorization/tokens/token-validator.js';
import type { Core } from '../../cse/core.js';
import { compilePolicy } from '../../policy/compile.js';
import { Privilege } from '../../policy/types.js';
import { spRelativeId } from '../../protocol/identifiers.js';
import { Operation } from '../../protocol/primitive.js';
import { formatTimestamp } from '../../protocol/time.js';
import { readFields, readMaps } from '../../util/validate.js';
import { asString, asStrings, type Fields, quote } from '../../util/value.js';
import { contentOf, type Server } from './allowed-servers.js';
import type { AuthorizationAttempt } from './authorization-attempt.js';
import type { StepResult } from './query-throttle.js';
import type { AuthorizationServerClient } from './server-client.js';

const NOT_APPLICABLE: StepResult = { outcome: 'skipped', detail: 'it has nothing that applies' };

export class DistributedAuthorizationClient {
  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'clock'>,
    private readonly serverClient: AuthorizationServerClient,
    private readonly validator: TokenValidator,
  ) {}

  async authorize(attempt: AuthorizationAttempt): Promise<void> {
    const askByAttribute = {
      adri: (server: Server) => this.#askForDecision(attempt, server),
      apri: (server: Server) => this.#askForPolicies(attempt, server),
      airi: (server: Server) => this.#askForInformation(attempt, server),
    };
    const { linkedPolicies: linked, steps } = attempt;
    const before = steps.length;
    for (const [list, ask] of Object.entries(askByAttribute)) {
      const addresses = linked.flatMap(({ policy }) => asStrings(policy?.attributes[list]));
      const result = await this.serverClient.queryInOrder(
        attempt,
        'distributed',
        addresses,
        'skipped',
        ask,
        list,
      );
      if (result?.outcome === 'permitted' || result?.denied) return;
    }
    if (steps.length === before)
      attempt.record('distributed', {
        outcome: 'skipped',
        detail: 'no linked policy has adri, apri or airi',
      });
  }

  async #askForDecision(attempt: AuthorizationAttempt, server: Server): Promise<StepResult> {
    const { home, clock } = this.core;
    const { query, credentials } = attempt;
    const auds = {
      ...asDecisionRequest(query, home),
      rtm: formatTimestamp(clock.now()),
      rids: listOrNone(credentials.roleIds),
      tids: listOrNone(credentials.tokenIds),
      tkns: listOrNone(credentials.tokens),
    };
    const response = await this.serverClient.send(attempt, server, Operation.update, { 'm2m:auds': auds });
    const answer = contentOf(response, 'm2m:auds');
    requireEcho(answer, auds, ['to', 'fr', 'op']);
    if (!applies(answer)) return NOT_APPLICABLE;
    if (answer.dec === Decision.deny) return { outcome: 'refused', detail: 'it denies', denied: true };
    if (answer.dec !== Decision.permit) throw new Error(`its decision is ${quote(answer.dec)}`);
    const rule = { acor: [query.originator], acop: Privilege[query.operation] };
    const temporaryPrivileges = [
      attempt.privilegeForTarget(server.name, compilePolicy({ acr: [rule] }, home)),
    ];
    return {
      outcome: 'permitted',
      detail: 'it permits this request',
      temporaryPrivileges,
      once: response.vsi === ONCE,
    };
  }

  async #askForPolicies(attempt: AuthorizationAttempt, server: Server): Promise<StepResult> {
    const { home, settings } = this.core;
    const answer = await this.#update(
      attempt,
      server,
      'm2m:aupy',
      { to: spRelativeId(attempt.query.target, home) },
      'to',
    );
    if (!applies(answer)) return NOT_APPLICABLE;
    if ((answer.ca ?? PERMIT_OVERRIDES) !== PERMIT_OVERRIDES)
      throw new Error(`its combining algorithm is ${quote(answer.ca)}`);
    const options = { label: 'ps', maxRules: settings.limits.rulesPerPolicy };
    const policies = (readMaps(readFields(answer, 'ps') ?? {}, 'pv') ?? []).map((pv) =>
      compilePolicy(pv, home, options),
    );
    return attempt.evaluateWith(
      policies.map((policy) => attempt.privilegeForTarget(server.name, policy)),
      'its policies',
    );
  }

  async #askForInformation(attempt: AuthorizationAttempt, server: Server): Promise<StepResult> {
    const { roleIds, tokenIds } = attempt.credentials;
    const asked = roleIds.length > 0 ? roleIds : attempt.namedRoles;
    const auif = {
      fr: spRelativeId(attempt.originatorId, this.core.home),
      rids: listOrNone(asked),
      tids: listOrNone(tokenIds),
    };
    const answer = await this.#update(attempt, server, 'm2m:auif', auif, 'fr');
    if (!applies(answer)) return NOT_APPLICABLE;
    const children = (root: string): Fields[] => readMaps(answer, root)?.slice(0, MAX_PRESENTED) ?? [];
    const roles = [];
    for (const role of children('m2m:rol')) {
      const id = asString(role.rlid) ?? '';
      // The IN-CSE's roles are trusted, because it returns only those that its admin or issuers created.
      const trusted =
        this.#isUpstream(server) || this.validator.issuers.mayAssignRole(asString(role.tkis) ?? '', id);
      if (trusted && (await this.validator.isCurrent(role, attempt))) roles.push(id);
    }
    const credentials = {
      ...NO_CREDENTIALS,
      tokens: children('m2m:tk').flatMap(({ tkob }) => asString(tkob) ?? []),
    };
    const { tokens } = await this.validator.validate(credentials, attempt);
    return attempt.evaluateWith(attempt.privilegesFrom({ tokens, roles }), 'its roles and tokens');
  }

  #isUpstream({ address }: Server): boolean {
    return address !== undefined && address.host === this.serverClient.servers.upstream;
  }

  async #update(
    { query }: AuthorizationAttempt,
    server: Server,
    root: string,
    asked: Fields,
    echoed: string,
  ): Promise<Fields> {
    const request = { op: Operation.update, pc: { [root]: asked }, vsi: encodeVendorInfo(query) };
    const answer = contentOf(await this.serverClient.servers.send(server, request), root);
    requireEcho(answer, asked, [echoed]);
    return answer;
  }
}

/** Throws if the answer is for another query, as when a server shares one resource among its clients. */
function requireEcho(answer: Fields, asked: Fields, names: readonly string[]): void {
  const other = names.find((name) => answer[name] !== undefined && answer[name] !== asked[name]);
  if (other !== undefined) throw new Error(`its answer has another ${other} than the question`);
}

function applies({ sus }: Fields): boolean {
  if (sus !== AuthorizationStatus.ok && sus !== AuthorizationStatus.notApplicable)
    throw new Error(`its status is ${quote(sus)}`);
  return sus === AuthorizationStatus.ok;
}
