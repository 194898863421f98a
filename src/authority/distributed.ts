// Distributed authorization (TS-0003 clause 7.5): a decision, policies, or roles and tokens from another CSE.
import type { Core } from '../cse/core.js';
import { compilePolicy } from '../policy/compile.js';
import { Privilege } from '../policy/model.js';
import { spRelativeId } from '../protocol/identifiers.js';
import { readFields, readMaps } from '../protocol/members.js';
import { Operation } from '../protocol/primitive.js';
import { formatTimestamp } from '../protocol/time.js';
import { type Fields, quote, textOf, textsOf } from '../protocol/value.js';
import type { Verdict } from './consultations.js';
import type { Hearing } from './hearing.js';
import type { Messenger } from './messenger.js';
import { asDecisionRequest, Decision, detailsOf, listOrNone, ONCE, Standing } from './question.js';
import { contentOf, type Server } from './servers.js';
import { type Examiner, MOST_SHOWN, NO_EVIDENCE } from './tokens/examiner.js';

const NOT_APPLICABLE: Verdict = { outcome: 'skipped', detail: 'it has nothing that applies' };
export const PERMIT_OVERRIDES = 1;

export class Distributed {
  constructor(
    private readonly core: Core,
    private readonly messenger: Messenger,
    private readonly examiner: Examiner,
  ) {}

  async hear(hearing: Hearing): Promise<void> {
    const ways = {
      adri: (server: Server) => this.#askForDecision(hearing, server),
      apri: (server: Server) => this.#askForPolicies(hearing, server),
      airi: (server: Server) => this.#askForInformation(hearing, server),
    };
    const { linked, steps } = hearing;
    const before = steps.length;
    for (const [list, ask] of Object.entries(ways)) {
      const addresses = linked.flatMap(({ policy }) => textsOf(policy.attributes[list]));
      const verdict = await this.messenger.inTurn(hearing, 'distributed', addresses, 'skipped', ask, list);
      if (verdict?.outcome === 'permitted' || verdict?.denied) return;
    }
    if (steps.length === before)
      hearing.record('distributed', {
        outcome: 'skipped',
        detail: 'no linked policy has adri, apri or airi',
      });
  }

  async #askForDecision(hearing: Hearing, server: Server): Promise<Verdict> {
    const { home, clock } = this.core;
    const { question, evidence } = hearing;
    const auds = {
      ...asDecisionRequest(question, home),
      rtm: formatTimestamp(clock.now()),
      rids: listOrNone(evidence.roleIds),
      tids: listOrNone(evidence.tokenIds),
      tkns: listOrNone(evidence.tokens),
    };
    const response = await this.messenger.put(hearing, server, Operation.update, { 'm2m:auds': auds });
    const answer = contentOf(response, 'm2m:auds');
    requireEcho(answer, auds, ['to', 'fr', 'op']);
    if (!applies(answer)) return NOT_APPLICABLE;
    if (answer.dec === Decision.deny) return { outcome: 'refused', detail: 'it denies', denied: true };
    if (answer.dec !== Decision.permit) throw new Error(`its decision is ${quote(answer.dec)}`);
    const rule = { acor: [question.originator], acop: Privilege[question.operation] };
    const vouchers = [hearing.voucherFor(server.name, compilePolicy({ acr: [rule] }, home))];
    return { outcome: 'permitted', detail: 'it permits this request', vouchers, once: response.vsi === ONCE };
  }

  async #askForPolicies(hearing: Hearing, server: Server): Promise<Verdict> {
    const { home, settings } = this.core;
    const answer = await this.#update(
      hearing,
      server,
      'm2m:aupy',
      { to: spRelativeId(hearing.question.target, home) },
      'to',
    );
    if (!applies(answer)) return NOT_APPLICABLE;
    if ((answer.ca ?? PERMIT_OVERRIDES) !== PERMIT_OVERRIDES)
      throw new Error(`its combining algorithm is ${quote(answer.ca)}`);
    const options = { label: 'ps', maxRules: settings.limits.rulesPerPolicy };
    const policies = (readMaps(readFields(answer, 'ps') ?? {}, 'pv') ?? []).map((pv) =>
      compilePolicy(pv, home, options),
    );
    return hearing.weigh(
      policies.map((policy) => hearing.voucherFor(server.name, policy)),
      'its policies',
    );
  }

  async #askForInformation(hearing: Hearing, server: Server): Promise<Verdict> {
    const { roleIds, tokenIds } = hearing.evidence;
    const asked = roleIds.length > 0 ? roleIds : hearing.namedRoles;
    const auif = {
      fr: spRelativeId(hearing.holder, this.core.home),
      rids: listOrNone(asked),
      tids: listOrNone(tokenIds),
    };
    const answer = await this.#update(hearing, server, 'm2m:auif', auif, 'fr');
    if (!applies(answer)) return NOT_APPLICABLE;
    const children = (root: string): Fields[] => readMaps(answer, root)?.slice(0, MOST_SHOWN) ?? [];
    const roles = [];
    for (const role of children('m2m:rol')) {
      const id = textOf(role.rlid) ?? '';
      // The IN-CSE itself hands out only the roles that its own authorities made.
      const vouched = this.#isUpstream(server) || this.examiner.issuers.mayGive(textOf(role.tkis) ?? '', id);
      if (vouched && (await this.examiner.isCurrent(role, hearing))) roles.push(id);
    }
    const evidence = { ...NO_EVIDENCE, tokens: children('m2m:tk').flatMap(({ tkob }) => textOf(tkob) ?? []) };
    const { tokens } = await this.examiner.examine(evidence, hearing);
    return hearing.weigh(hearing.vouchersOf({ tokens, roles }), 'its roles and tokens');
  }

  #isUpstream({ address }: Server): boolean {
    return address !== undefined && address.host === this.messenger.servers.upstream;
  }

  async #update(
    { question }: Hearing,
    server: Server,
    root: string,
    asked: Fields,
    echoed: string,
  ): Promise<Fields> {
    const request = { op: Operation.update, pc: { [root]: asked }, vsi: detailsOf(question) };
    const answer = contentOf(await this.messenger.servers.send(server, request), root);
    requireEcho(answer, asked, [echoed]);
    return answer;
  }
}

/** A server that keeps one resource for all its askers could give one the answer to another. */
function requireEcho(answer: Fields, asked: Fields, names: readonly string[]): void {
  const other = names.find((name) => answer[name] !== undefined && answer[name] !== asked[name]);
  if (other !== undefined) throw new Error(`its answer has another ${other} than the question`);
}

function applies({ sus }: Fields): boolean {
  if (sus !== Standing.ok && sus !== Standing.notApplicable) throw new Error(`its status is ${quote(sus)}`);
  return sus === Standing.ok;
}
