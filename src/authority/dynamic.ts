// Direct dynamic authorization (TS-0003 clause 7.3.2.2).
import type { Core } from '../cse/core.js';
import { absoluteId } from '../protocol/identifiers.js';
import { readFields, readTexts } from '../protocol/members.js';
import { Operation } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { formatTimestamp, parseDeadline } from '../protocol/time.js';
import { type Fields, textsOf } from '../protocol/value.js';
import { governed, optional, required, universal } from '../resources/attributes.js';
import { either, flag, listOf, positive, timestamp, uri } from '../resources/checks.js';
import type { Definition } from '../resources/definition.js';
import type { Resource } from '../store/resource.js';
import type { Verdict } from './consultations.js';
import type { GrantKeeper } from './grant-keeper.js';
import type { Hearing } from './hearing.js';
import type { Messenger } from './messenger.js';
import { type Offer, readOffer } from './offer.js';
import { asDynamicRequest, listOrNone, SecurityInfo } from './question.js';
import { contentOf, type Server } from './servers.js';
import { type Examiner, MOST_SHOWN, NO_EVIDENCE } from './tokens/examiner.js';

const consultation: Definition = {
  type: ResourceType.dynamicAuthorizationConsultation,
  name: 'dynamicAuthorizationConsultation',
  root: 'm2m:dac',
  prefix: 'dac',
  parents: [ResourceType.cseBase, ResourceType.ae, ResourceType.remoteCse],
  attributes: {
    ...universal,
    ...governed,
    dae: required(flag),
    dap: required(listOf(uri, 1, 64)),
    dal: optional(either(timestamp, positive)),
  },
};

/** How long a grant holds if neither the server nor `dal` says. */
const DEFAULT_LIFETIME_MS = 60_000;

export class Dynamic {
  constructor(
    private readonly core: Core,
    private readonly messenger: Messenger,
    private readonly examiner: Examiner,
    private readonly keeper: GrantKeeper,
  ) {
    core.catalog.add(consultation);
  }

  /** The points of access for a target, and its `dal`. Undefined where consultation is turned off. */
  planFor({ access }: Hearing): { addresses: string[]; lifetime?: Fields[string] } | undefined {
    const { tree } = this.core;
    for (const { attributes } of tree.lineageOf(access.resource)) {
      const linked = textsOf(attributes.daci).flatMap((link) => tree.byId(link) ?? []);
      if (linked.length === 0) continue;
      const enabled = linked.filter((each) => each.attributes.dae === true);
      if (enabled.length === 0) return undefined;
      return {
        addresses: enabled.flatMap((each) => this.#pointsOf(each)),
        lifetime: enabled[0]?.attributes.dal,
      };
    }
    const { fallback } = this.messenger.servers;
    return { addresses: fallback ? [fallback.name] : [] };
  }

  requestFor(hearing: Hearing): Fields {
    return {
      ...asDynamicRequest(hearing.question, this.core.home),
      rfa: listOrNone(hearing.namedRoles),
      tids: listOrNone(hearing.evidence.tokenIds),
    };
  }

  async hear(hearing: Hearing): Promise<void> {
    const plan = this.planFor(hearing);
    if (!plan || plan.addresses.length === 0) {
      const detail = plan
        ? 'there is no server that may be consulted'
        : 'the consultation in daci is turned off';
      return hearing.record('dynamic', { outcome: 'skipped', detail });
    }
    // These are ways to the same authority, so the next is tried only if one cannot be reached.
    await this.messenger.inTurn(hearing, 'dynamic', plan.addresses, 'failed', (server) =>
      this.#ask(hearing, server, plan.lifetime),
    );
  }

  /** Anybody may register an AE at the IN-CSE, and would then be the judge of whatever lies below their own `daci`. */
  #pointsOf({ attributes, creator }: Resource): string[] {
    const { settings, home } = this.core;
    const byAdmin = creator === absoluteId(settings.admin.originator, home);
    return textsOf(attributes.dap).filter((point) => byAdmin || this.messenger.servers.find(point)?.vetted);
  }

  async #ask(hearing: Hearing, server: Server, ppl: Fields[string]): Promise<Verdict> {
    const askedAt = this.core.clock.now();
    const { revocations } = this.keeper;
    const dreq = { ...this.requestFor(hearing), rts: formatTimestamp(askedAt), ppl };
    const response = await this.messenger.put(hearing, server, Operation.notify, {
      'm2m:seci': { sit: SecurityInfo.request, dreq },
    });
    if (response.rsc === Status.noPrivilege) return { outcome: 'refused', detail: 'it refuses' };
    const answer = contentOf(response, 'm2m:seci');
    if (answer.sit !== SecurityInfo.response)
      throw new Error('its answer is no dynamic authorization response');
    const dres = readFields(answer, 'dres') ?? {};
    const dai = readFields(dres, 'dai');
    const evidence = { ...NO_EVIDENCE, tokens: readTexts(dres, 'tkns')?.slice(0, MOST_SHOWN) ?? [] };
    const { tokens } = await this.examiner.examine(evidence, hearing);
    const wished = parseDeadline(ppl, askedAt) ?? askedAt + DEFAULT_LIFETIME_MS;
    const offer = dai?.gp === undefined ? undefined : readOffer(this.core, hearing, dai, askedAt, wished);
    if (offer) return this.#accept(hearing, server, offer, revocations);
    if (tokens.length > 0)
      return { ...hearing.weigh(hearing.vouchersOf({ tokens, roles: [] }), 'its tokens'), tokens };
    return {
      outcome: 'refused',
      detail: dai?.gp === undefined ? 'it refuses' : 'its grant does not fit this request',
    };
  }

  async #accept(
    hearing: Hearing,
    server: Server,
    { rules, policy, until }: Offer,
    revocations: number,
  ): Promise<Verdict> {
    const vouchers = [hearing.voucherFor(server.name, policy)];
    if (until === undefined)
      return { outcome: 'permitted', detail: 'it permits this one request', vouchers, once: true };
    const detail = `it grants access until ${new Date(until).toISOString()}`;
    if (
      hearing.trial ||
      (await this.keeper.keep(hearing.anchor, hearing.holder, server, rules, until, revocations))
    )
      return { outcome: 'permitted', detail };
    // Requests that joined this one may have come after the revocation, so they ask for themselves.
    const once = revocations !== this.keeper.revocations;
    return { ...hearing.weigh(vouchers, 'its rules, which are not kept here,'), once };
  }
}
