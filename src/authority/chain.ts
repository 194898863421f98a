// What is tried when the local rules refuse (TS-0004 clause 7.3.3.15). The first permit ends it.
import { type Access, type Caller, isDelegable, Refusal } from '../authorization/access.js';
import type { Call, Eventually, Reply } from '../cse/call.js';
import type { Core } from '../cse/core.js';
import { RequestError } from '../protocol/errors.js';
import { spRelativeId } from '../protocol/identifiers.js';
import { absoluteAddress } from '../protocol/address.js';
import { Status } from '../protocol/status.js';
import type { Fields } from '../protocol/value.js';
import type { Consultations } from './consultations.js';
import type { Distributed } from './distributed.js';
import type { Dynamic } from './dynamic.js';
import { Hearing, type Step } from './hearing.js';
import type { Servers } from './servers.js';
import { type Evidence, type Examiner, isEmpty, readEvidence } from './tokens/examiner.js';

export interface ChainParts {
  readonly servers: Servers;
  readonly consultations: Consultations;
  readonly examiner: Examiner;
  readonly dynamic: Dynamic;
  readonly distributed: Distributed;
}

type Retry = (call: Call) => Eventually<Reply>;

/** A request needs at most two accesses, and one of them may be lost again while it waits. */
const MOST_HEARINGS = 3;
/** A policy, the group that it names, and two levels within that. */
const MOST_FETCH_ROUNDS = 4;

export class Chain {
  constructor(
    private readonly core: Core,
    private readonly parts: ChainParts,
  ) {}

  appeal(call: Call, refusal: Refusal, retry: Retry): Promise<Reply> {
    const { primitive } = call.request;
    const evidence = readEvidence(primitive);
    const holder = call.caller.originator.id;
    const hopeless = this.parts.servers.none && isEmpty(evidence) && primitive.tqi !== true;
    if (holder === undefined || hopeless) throw refusal;
    return this.#pursue(call, holder, evidence, refusal, retry);
  }

  async explain(
    caller: Caller,
    access: Access,
    shown: Fields,
  ): Promise<{ permitted: boolean; steps: Step[] }> {
    const { id } = caller.originator;
    if (id === undefined) {
      return {
        permitted: false,
        steps: [{ step: 'tokens', outcome: 'skipped', detail: 'From is no AE-ID or CSE-ID' }],
      };
    }
    const hearing = new Hearing(this.core, caller, id, access, readEvidence(shown), true);
    return { permitted: await this.#hear(hearing), steps: hearing.steps };
  }

  async #pursue(
    call: Call,
    holder: string,
    evidence: Evidence,
    first: Refusal,
    retry: Retry,
  ): Promise<Reply> {
    let { caller } = call;
    let refusal = first;
    let ati;
    for (let round = 0; round < MOST_HEARINGS; round++) {
      const hearing = new Hearing(this.core, caller, holder, refusal.access, evidence, false);
      if (!(await this.#hear(hearing))) return this.#refuse(call, refusal, hearing);
      if (this.core.clock.now() >= (call.request.deadline ?? Infinity))
        throw new RequestError(
          Status.requestTimeout,
          'the request expired while it waited for authorization',
        );
      ati = this.parts.examiner.keep(hearing.tokens) ?? ati;
      ({ caller } = hearing);
      try {
        return { ...(await retry({ ...call, caller })), ...(ati && { ati }) };
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        refusal = error;
      }
    }
    throw refusal;
  }

  async #hear(hearing: Hearing): Promise<boolean> {
    const { dynamic, distributed } = this.parts;
    const won = (): boolean => hearing.steps.at(-1)?.outcome === 'permitted';
    await this.#awaitCopies(hearing);
    if (!won()) await this.#examine(hearing);
    if (won()) return true;
    if (!isDelegable(hearing.access)) {
      hearing.record('dynamic', {
        outcome: 'skipped',
        detail: 'policies, links and registrations are decided here alone',
      });
      return false;
    }
    await dynamic.hear(hearing);
    if (!won()) await distributed.hear(hearing);
    return won();
  }

  /** These are local rules still, only not at hand. A grant may also have arrived since the refusal. */
  async #awaitCopies(hearing: Hearing): Promise<void> {
    for (let round = 0; ; round++) {
      let permitted = false;
      const missed = this.core.authorizer.copies.missedBy(() => (permitted = hearing.permits()));
      if (permitted)
        return hearing.record('copies', {
          outcome: 'permitted',
          detail: 'the policies now at hand permit it',
        });
      if (missed.length === 0 && round === 0) return;
      if (missed.length === 0)
        return hearing.record('copies', {
          outcome: 'refused',
          detail: 'what could be fetched does not permit it',
        });
      if (
        round === MOST_FETCH_ROUNDS ||
        !(await this.parts.consultations.wait(hearing.holder, () => Promise.all(missed)))
      )
        return hearing.record('copies', {
          outcome: 'failed',
          detail: 'a policy or group of another CSE is not at hand yet',
        });
    }
  }

  async #examine(hearing: Hearing): Promise<void> {
    const { evidence } = hearing;
    if (isEmpty(evidence))
      return hearing.record('tokens', { outcome: 'skipped', detail: 'the request shows no token or role' });
    const findings = await this.parts.examiner.examine(evidence, hearing);
    const verdict = hearing.weigh(hearing.vouchersOf(findings), 'the tokens and roles');
    if (verdict.outcome === 'refused' && findings.faults.length > 0)
      return hearing.record('tokens', { ...verdict, outcome: 'failed', detail: findings.faults.join('; ') });
    hearing.record('tokens', { ...verdict, tokens: findings.presented });
  }

  /** It says what went wrong on the way, and nothing of the rules. */
  async #refuse({ request }: Call, refusal: Refusal, hearing: Hearing): Promise<Reply> {
    await this.core.authorizer.grants.ended;
    const causes = hearing.steps
      .filter(({ outcome }) => outcome === 'failed')
      .map(({ server, detail }) =>
        server === undefined ? detail : `${server} could not be consulted: ${detail}`,
      );
    const cause = [refusal.message, ...causes].join('; ');
    const dasi =
      request.primitive.tqi === true && isDelegable(hearing.access)
        ? this.#tokenSources(request, hearing)
        : [];
    if (dasi.length === 0) throw new Refusal(refusal.access, cause);
    return { rsc: Status.noPrivilege, pc: { 'm2m:dbg': cause }, tqf: { dasi } };
  }

  #tokenSources({ to }: Call['request'], hearing: Hearing): Fields[] {
    const { servers, dynamic, examiner } = this.parts;
    const consulted =
      dynamic.planFor(hearing)?.addresses.flatMap((address) => servers.find(address)?.name ?? []) ?? [];
    // The originator is not to learn the path of what it named by ID, nor where the operator thinks it is.
    const dreq = {
      ...dynamic.requestFor(hearing),
      trid: spRelativeId(absoluteAddress(to), this.core.home),
      olo: undefined,
    };
    return [...new Set([...examiner.issuers.urls, ...consulted])].map((uri) => ({ uri, dreq }));
  }
}
