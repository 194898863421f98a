// Keeps a gateway up with its IN-CSE: reports what it holds, takes what is offered, and reports again.
import { type KeyObject, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { readAs } from '../../network/batching/batch-format.js';
import type { BatchSender } from '../../network/batching/batch-sender.js';
import type { UplinkSession } from '../../network/batching/uplink-sessions.js';
import { messageOf } from '../../protocol/errors.js';
import { ownId } from '../../protocol/identifiers.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Table } from '../../store/table.js';
import { Download } from './download.js';
import { GrantReview } from './grant-review.js';
import { type HeldBlockList, HeldBlocks } from './held-blocks.js';
import { HeldPolicies, type HeldVersion } from './held-policies.js';
import { RolloutBatch } from './kinds.js';
import type { RolloutParts } from './rollout.js';
import { isSignedFor } from './signature.js';
import { offerSchema, type RolloutOffer, type RolloutReport } from './wire.js';

export interface FollowerTables {
  readonly policies: Table<'held', HeldVersion>;
  readonly blocks: Table<'held', HeldBlockList>;
}

type CheckedOffer = RolloutOffer & { readonly unsigned?: { readonly version: number | undefined } };

/** The pause between two rounds, which bounds what prompts can cost. */
const PAUSE_MS = 100;
/** What is left of an error when the report does not fit the smallest payload. */
const SHORT_REASON_LENGTH = 60;

export class Follower {
  /** Both are undefined unless the gateway takes policies. */
  readonly policies: HeldPolicies | undefined;
  readonly #blocks: HeldBlocks | undefined;
  readonly #grants: GrantReview;
  readonly #downloads = { policy: new Download(), blocks: new Download() };
  #session: UplinkSession | undefined;
  #running: Promise<void> | undefined;
  #isDue = false;
  #failures = 0;

  constructor(
    private readonly parts: RolloutParts,
    tables: FollowerTables | undefined,
    upstream: string,
    private readonly key: KeyObject | undefined,
  ) {
    this.#grants = new GrantReview(parts, upstream);
    if (!tables) return;
    this.policies = new HeldPolicies(parts, tables.policies, upstream);
    this.#blocks = new HeldBlocks(parts, tables.blocks, upstream);
  }

  wake(session: UplinkSession): void {
    [this.#session, this.#isDue] = [session, true];
    this.#running ??= this.#run();
  }

  /** A new session must have a round before the IN-CSE tells it of changes. */
  onSession(): void {
    this.#grants.reset();
  }

  /** Whether this creation or deletion calls for another round. */
  isAffectedBy(change: Change): boolean {
    if (this.policies?.isAwaiting(change)) return true;
    return change.kind === 'created' && this.#grants.isInDoubt(change.resource);
  }

  /** Call it after the session has ended, which ends any exchange. */
  async close(): Promise<void> {
    this.#isDue = false;
    await this.#running;
  }

  async #run(): Promise<void> {
    do {
      this.#isDue = false;
      if (this.#session) await this.#attempt(this.#session);
      if (this.#isDue) await sleep(PAUSE_MS);
    } while (this.#isDue);
    this.#running = undefined;
  }

  async #attempt(session: UplinkSession): Promise<void> {
    try {
      if (session.batches && !session.signal.aborted) await this.#round(session.batches);
      this.#failures = 0;
    } catch (error) {
      // The next session begins with a round.
      if (session.signal.aborted) return;
      if (++this.#failures === 1)
        this.parts.core.logger.warn({ cause: messageOf(error) }, "the IN-CSE's changes could not be taken");
      session.retryLater(error, this.#failures, () => this.wake(session));
    }
  }

  /** What takes rights away comes first, and no step is held up by the failure of another. */
  async #round(batches: BatchSender): Promise<void> {
    const report = this.#report();
    const offer = await this.#exchange(batches, report);
    const failures: unknown[] = [];
    const failed = (error: unknown): void => void failures.push(error);
    await this.#takeBlocks(batches, offer.blocks).catch(failed);
    await this.#grants.run(batches, offer.grants).catch(failed);
    if (offer.unsigned) await this.policies?.refuseUnsigned(offer.unsigned.version);
    else await this.#takePolicies(batches, offer).catch(failed);
    const changed = this.#report();
    if (JSON.stringify(changed) !== JSON.stringify(report)) {
      const [later] = await Promise.all([
        this.#exchange(batches, changed),
        this.parts.sessions.sendStatus(batches),
      ]);
      this.#isDue ||=
        JSON.stringify({ ...later, file: undefined }) !== JSON.stringify({ ...offer, file: undefined });
    }
    if (failures.length > 0) throw failures[0];
  }

  /** An offer that lacks the signature it needs comes back without its files. */
  async #exchange(batches: BatchSender, { policy, blocks }: RolloutReport): Promise<CheckedOffer> {
    const challenge = this.key && randomBytes(12).toString('base64url');
    const error = policy?.error?.slice(0, SHORT_REASON_LENGTH).toWellFormed();
    const answer =
      batches.send(RolloutBatch.report, { policy, blocks, challenge }, 0) ??
      batches.send(
        RolloutBatch.report,
        { policy: { ...policy, error, warnings: undefined }, blocks, challenge },
        0,
      );
    const offer = readAs(offerSchema, await answer, 'the offer');
    const gateway = ownId(this.parts.core.home);
    if (!this.key || !challenge || isSignedFor(offer, { gateway, challenge }, this.key))
      return { ...offer, signature: undefined };
    return { grants: offer.grants, unsigned: { version: offer.policy?.version } };
  }

  async #takeBlocks(batches: BatchSender, offer: RolloutOffer['blocks']): Promise<void> {
    if (!this.#blocks || !offer || offer.digest === this.#blocks.digest) return;
    const file = await this.#downloads.blocks.fetch(batches, offer, () => false);
    if (file) await this.#blocks.apply(offer, file);
    this.#downloads.blocks.clear();
  }

  /** A prompt pauses the download, so that a block does not wait for a large file. A file that failed is kept. */
  async #takePolicies(batches: BatchSender, { policy: offer, file: enclosed }: RolloutOffer): Promise<void> {
    const download = this.#downloads.policy;
    if (!(await this.policies?.wants(offer)) || !offer) return download.clear();
    if (enclosed) download.hold(offer, enclosed);
    const file = await download.fetch(batches, offer, () => this.#isDue);
    if (file && (await this.policies?.apply(offer, file))) download.clear();
  }

  #report(): RolloutReport {
    return { policy: this.policies?.report, blocks: this.#blocks?.digest };
  }
}
