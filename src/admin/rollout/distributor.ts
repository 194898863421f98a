// Answers the gateways' reports at an IN-CSE, serves each the files that are meant for it, and prompts it on a change.
import type { KeyObject } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { BatchContext, BatchHandler } from '../../network/batching/batch-endpoint.js';
import { readAs } from '../../network/batching/batch-format.js';
import type { GatewaySession } from '../../network/batching/gateway-session.js';
import { basisOfGrants, isGrantSupported } from '../../services/fleet/grant-support.js';
import type { Table } from '../../store/table.js';
import type { Value } from '../../util/value.js';
import { Prompter } from './prompter.js';
import { PublishedBlocks } from './published-blocks.js';
import type { RolloutParts } from './rollout.js';
import type { PublishedVersion } from './schemas.js';
import { signOffer } from './signature.js';
import { PublishedVersions } from './versions.js';
import {
  digestOf,
  FIRST_PART_BYTES,
  type FleetBlockFile,
  MAX_PART_BYTES,
  partRequestSchema,
  reportSchema,
  reviewSchema,
  type RolloutOffer,
  type RolloutReport,
} from './wire.js';

/** `time` is when the gateway first said this. */
type SavedReport = { report: RolloutReport; time: number };

export interface DistributorTables {
  readonly versions: Table<number, PublishedVersion>;
  readonly files: Table<number, Uint8Array>;
  /** By the gateway's absolute ID, for as long as it is registered. */
  readonly reports: Table<string, SavedReport>;
  readonly blocks: Table<'list', FleetBlockFile>;
}

/** Changes that come within this time cause one round of prompts. */
const SETTLE_MS = 100;
/** Twelve characters are enough to tell that something has changed. */
const BASIS_LENGTH = 12;
/** Room for the rest of an offer, and the response around it. */
const OFFER_BYTES = 900;

export class Distributor {
  readonly versions: PublishedVersions;
  readonly blocks: PublishedBlocks;
  readonly prompter: Prompter;
  readonly #reports: DistributorTables['reports'];
  /** The last offer of each session, and whether that gateway takes files. */
  readonly #offered = new WeakMap<GatewaySession, { offer: RolloutOffer; takesFiles: boolean }>();
  /** The file that was served last. In a rollout every gateway wants the same. */
  #served: { version: number; packed: Uint8Array } | undefined;
  /** The digest of what grants rested on at the last check. */
  #support = '';
  /** New with each change of that, even to an earlier state, since a grant may have been given in between. */
  #basis = '';
  /** The basis and the block list at the last check. The first check prompts, since either may have changed unseen. */
  #prompted: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;
  #stopWatching: (() => void) | undefined;

  constructor(
    private readonly parts: Pick<RolloutParts, 'core' | 'router' | 'batchEndpoint'>,
    tables: DistributorTables,
    private readonly key: KeyObject | undefined,
  ) {
    const { core, router } = parts;
    this.#reports = tables.reports;
    this.versions = new PublishedVersions(core, tables.versions, tables.files);
    this.blocks = new PublishedBlocks(core, tables.blocks);
    this.prompter = new Prompter(core.home, router, () => this.#gatewaysToPrompt());
    this.#updateBasis();
  }

  start(): void {
    const publishBlocks = (): void => void this.blocks.update().then(() => this.checkSoon());
    this.#stopWatching = this.parts.core.authentication.credentials.blockList.onLoad(publishBlocks);
    publishBlocks();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#stopWatching?.();
    this.prompter.close();
  }

  /** Prompts the gateways if the block list has changed, or anything else that their grants rest on. */
  checkSoon(): void {
    if (this.#isClosed) return;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      void this.blocks.update().then(() => {
        if (this.#isClosed) return;
        this.#updateBasis();
        const state = `${this.#basis} ${this.blocks.file?.digest}`;
        if (state !== this.#prompted) this.prompter.promptAll();
        this.#prompted = state;
      });
    }, SETTLE_MS).unref();
  }

  /** A gateway that has turned `acceptPolicies` off sends no report of that, so its status counts. */
  lastReportOf(gateway: string): SavedReport | undefined {
    const session = this.parts.batchEndpoint.sessions.get(gateway);
    const saved = this.#reports.get(gateway);
    return saved?.report.policy && session && session.status.policy === undefined ? undefined : saved;
  }

  hasNews(gateway: string, session: GatewaySession): boolean {
    const last = this.#offered.get(session);
    return last !== undefined && !isDeepStrictEqual(last.offer, this.#offerFor(gateway, last.takesFiles));
  }

  async takeReport(content: Value, { gateway, session, hasLapsed }: BatchContext): ReturnType<BatchHandler> {
    const { store, clock, logger } = this.parts.core;
    const { challenge, ...report } = readAs(reportSchema, content, 'the report');
    if (JSON.stringify(report) !== JSON.stringify(this.#reports.get(gateway)?.report)) {
      const { failed, error, refused } = report.policy ?? {};
      if (error !== undefined)
        logger.warn({ gateway, version: failed, cause: error }, 'a policy file failed');
      if (refused !== undefined) logger.warn({ gateway, version: refused }, 'a policy file was refused');
      // A full disk here must not keep a block from the gateways. The store reports its own failure.
      await store
        .write(() => hasLapsed() || this.#reports.put(gateway, { report, time: clock.now() }))
        .catch(() => undefined);
    }
    await this.blocks.update();
    const takesFiles = report.policy !== undefined;
    const offer = this.#offerFor(gateway, takesFiles);
    this.#offered.set(session, { offer, takesFiles });
    const signature =
      this.key && challenge !== undefined ? signOffer(offer, { gateway, challenge }, this.key) : undefined;
    return { answer: { ...offer, file: this.#enclosure(gateway, session, offer, report), signature } };
  }

  #enclosure(
    gateway: string,
    { hello }: GatewaySession,
    { policy }: RolloutOffer,
    report: RolloutReport,
  ): Uint8Array | undefined {
    const { version = 0, failed } = report.policy ?? {};
    if (!policy || policy.version <= version || policy.version === failed) return undefined;
    const room = Math.min(hello.payloadBytes, this.parts.core.settings.limits.payloadBytes) - OFFER_BYTES;
    return policy.bytes <= Math.min(FIRST_PART_BYTES, room)
      ? this.#fileFor(gateway, policy.digest)
      : undefined;
  }

  async sendPart(content: Value, { gateway }: BatchContext): ReturnType<BatchHandler> {
    const [digest, offset, length] = readAs(partRequestSchema, content, 'the request for a part');
    const file = this.#fileFor(gateway, digest);
    return { answer: file?.subarray(offset, offset + Math.min(length, MAX_PART_BYTES)) ?? null };
  }

  async reviewGrants(content: Value, { gateway, call }: BatchContext): ReturnType<BatchHandler> {
    const grants = readAs(reviewSchema, content, 'the list of grants');
    const { core } = this.parts;
    return {
      answer: grants.flatMap((grant, index) =>
        isGrantSupported(core, call.caller, gateway, grant) ? [] : index,
      ),
    };
  }

  #fileFor(gateway: string, digest: string): Uint8Array | undefined {
    if (this.blocks.file?.digest === digest) return this.blocks.file.packed;
    const assigned = this.versions.assignedTo(gateway);
    if (assigned?.digest !== digest) return undefined;
    const { version } = assigned;
    if (this.#served?.version !== version) this.#served = { version, packed: this.versions.fileOf(version) };
    return this.#served.packed;
  }

  #offerFor(gateway: string, takesFiles: boolean): RolloutOffer {
    const [policy, blocks] = takesFiles ? [this.versions.assignedTo(gateway), this.blocks.file] : [];
    return {
      policy: policy && { version: policy.version, digest: policy.digest, bytes: policy.bytes },
      blocks: blocks && { digest: blocks.digest, bytes: blocks.packed.length },
      grants: this.#basis,
    };
  }

  #updateBasis(): void {
    const support = digestOf(basisOfGrants(this.parts.core));
    if (support !== this.#support) this.#basis = digestOf(this.#basis + support).slice(0, BASIS_LENGTH);
    this.#support = support;
  }

  /** Only those that have ever reported, since any other would refuse the prompt. */
  #gatewaysToPrompt(): string[] {
    return [...this.#reports.entries()].flatMap(({ key: gateway }) => {
      const latest = this.parts.batchEndpoint.sessions.get(gateway);
      const isUnknown = !latest || !this.#offered.has(latest);
      return isUnknown || this.hasNews(gateway, latest) ? gateway : [];
    });
  }
}
