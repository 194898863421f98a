// Asks the IN-CSE which of the grants that it gave no longer have its support, and ends those.
import * as v from 'valibot';
import { granteeOf } from '../../authorization/grant-index.js';
import { rulesIn } from '../../authorization/rule-translation.js';
import { readAs, whole } from '../../network/batching/batch-format.js';
import type { BatchSender } from '../../network/batching/batch-sender.js';
import { parentOf } from '../../policy/resource-patterns.js';
import { MAX_ID_LENGTH, spRelativeId } from '../../protocol/identifiers.js';
import { serverOf } from '../../services/delegation/grant-store.js';
import type { Resource } from '../../store/resource.js';
import { byUpstream } from './audit-origin.js';
import { RolloutBatch } from './kinds.js';
import type { RolloutParts } from './rollout.js';
import { MAX_GRANTS_REVIEWED } from './wire.js';

export class GrantReview {
  /** The name that the IN-CSE's own grants bear. */
  readonly #server: string;
  #basis: string | undefined;
  /** The serials of the grants that were found to hold on that basis. */
  #confirmed = new Set<number>();
  /** By `performance.now()`. */
  #changedAt = 0;

  constructor(
    private readonly parts: Pick<RolloutParts, 'core' | 'delegation' | 'audit'>,
    upstream: string,
  ) {
    const { settings, home } = parts.core;
    this.#server = spRelativeId(`${upstream}/${settings.upstream?.name}`, home);
  }

  /** Whether a new grant may have been decided before the last change at the IN-CSE, and have arrived after it. */
  isInDoubt(grant: Resource): boolean {
    if (granteeOf(grant) === undefined || serverOf(grant) !== this.#server) return false;
    const doubtMs = 2000 * this.parts.core.settings.authorization.timeout;
    return this.#basis === undefined || performance.now() < this.#changedAt + doubtMs;
  }

  /** Until the next review, nothing is known of the IN-CSE's changes. */
  reset(): void {
    this.#basis = undefined;
  }

  async run(batches: BatchSender, basis: string): Promise<void> {
    const { core, delegation, audit } = this.parts;
    if (basis !== this.#basis)
      [this.#basis, this.#confirmed, this.#changedAt] = [basis, new Set(), performance.now()];
    const grants = core.authorizer.grants.all().filter((grant) => serverOf(grant) === this.#server);
    const open = grants.filter(({ serial }) => !this.#confirmed.has(serial));
    for (let first = 0; first < open.length; first += MAX_GRANTS_REVIEWED) {
      const ended = await this.#unsupported(batches, open.slice(first, first + MAX_GRANTS_REVIEWED));
      if (ended.length === 0) continue;
      await delegation.grantStore.revoke(ended);
      const holders = [...new Set(ended.map(granteeOf))].join(' ');
      await audit.note('grant', 'grants revoke', `no longer supported: ${holders}`, byUpstream(core));
    }
    this.#confirmed = new Set(grants.map(({ serial }) => serial));
  }

  /** A grant that is too large to ask about ends. */
  async #unsupported(batches: BatchSender, grants: readonly Resource[]): Promise<Resource[]> {
    const described = grants.map((grant) => ({
      originator: granteeOf(grant),
      resource: parentOf(this.parts.core.tree.pathOf(grant)),
      rules: rulesIn(grant.attributes.pv),
      // A longer Token-ID cannot be revoked.
      tokens: grant.notes?.shownTokens?.flatMap(({ id }) => (id.length <= MAX_ID_LENGTH ? id : [])) ?? [],
    }));
    const answer = batches.send(RolloutBatch.review, described, 0);
    if (answer)
      return readAs(v.array(whole), await answer, 'the review').flatMap((index) => grants[index] ?? []);
    if (grants.length === 1) return [...grants];
    const half = Math.ceil(grants.length / 2);
    const first = await this.#unsupported(batches, grants.slice(0, half));
    return [...first, ...(await this.#unsupported(batches, grants.slice(half)))];
  }
}
