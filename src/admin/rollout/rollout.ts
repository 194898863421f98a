// Connects an IN-CSE's distributor, or a gateway's follower. Each is loaded when it is first needed.
import type { KeyObject } from 'node:crypto';
import { isGrant } from '../../authorization/grant-index.js';
import { readSigningKey } from '../../authorization/tokens/keys.js';
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import type { BatchEndpoint, BatchHandler } from '../../network/batching/batch-endpoint.js';
import type { GatewaySession } from '../../network/batching/gateway-session.js';
import type { UplinkSession, UplinkSessions } from '../../network/batching/uplink-sessions.js';
import type { CseRouter } from '../../network/routing/cse-router.js';
import { messageOf, OperatorError } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import { cseIdOf } from '../../resources/types/remote-cse.js';
import type { Delegation } from '../../services/delegation/delegation.js';
import { isInstance } from '../../store/resource.js';
import type { Fields } from '../../util/value.js';
import type { AuditLog } from '../audit.js';
import type { ControlCommand, ControlCommands } from '../control.js';
import type { Distributor, DistributorTables } from './distributor.js';
import type { Follower, FollowerTables } from './follower.js';
import { HELD_POLICIES_TABLE, RolloutBatch } from './kinds.js';

export interface RolloutParts {
  readonly core: Core;
  readonly audit: AuditLog;
  readonly router: CseRouter;
  readonly sessions: UplinkSessions;
  readonly batchEndpoint: BatchEndpoint;
  readonly delegation: Delegation;
}

/** The IN-CSE's end. On any other CSE it only refuses the commands. */
export class RolloutSource implements Feature {
  readonly #tables: DistributorTables | undefined;
  readonly #key: KeyObject | undefined;
  #loading: Promise<Distributor> | undefined;
  #distributor: Distributor | undefined;

  constructor(private readonly parts: RolloutParts) {
    const { store, settings } = parts.core;
    this.#key = readSigningKey('authority.signingKey', settings.authority.signingKey, 'private');
    if (settings.cse.role === 'in')
      this.#tables = {
        versions: store.table('rollout-versions'),
        files: store.table('rollout-files'),
        reports: store.table('rollout-reports'),
        blocks: store.table('rollout-blocks'),
      };
  }

  get handlers(): Record<string, BatchHandler> {
    return {
      [RolloutBatch.report]: async (...batch) => (await this.#load()).takeReport(...batch),
      [RolloutBatch.part]: async (...batch) => (await this.#load()).sendPart(...batch),
      [RolloutBatch.review]: async (...batch) => (await this.#load()).reviewGrants(...batch),
    };
  }

  get commands(): ControlCommands {
    const command =
      (name: 'plan' | 'publish' | 'promote' | 'versions'): ControlCommand =>
      async (input) => {
        const { RolloutCommands } = await import('./commands.js');
        return new RolloutCommands(this.parts, await this.#load())[name](input);
      };
    return {
      'fleet.plan': command('plan'),
      'fleet.publish': command('publish'),
      'fleet.promote': command('promote'),
      'fleet.versions': command('versions'),
    };
  }

  hasNews(gateway: string, session: GatewaySession): boolean {
    return this.#distributor?.hasNews(gateway, session) ?? false;
  }

  onChange({ kind, resource }: Change): void {
    if (isInstance(resource)) return;
    if (kind === 'deleted' && resource.type === ResourceType.remoteCse)
      this.#tables?.reports.remove(cseIdOf(resource, this.parts.core.home));
    const mayDecide =
      resource.type === ResourceType.accessControlPolicy || resource.type === ResourceType.group;
    if (mayDecide || kind === 'deleted')
      this.parts.core.store.afterWrite(() => this.#distributor?.checkSoon());
  }

  /** Gateways behind a broker do not notice a restart here, and something may have changed while it lasted. */
  start(): void {
    if (this.#tables?.reports.first())
      this.#load().catch((error: unknown) =>
        this.parts.core.logger.error({ cause: messageOf(error) }, 'no gateway was prompted'),
      );
  }

  async close(): Promise<void> {
    (await this.#loading)?.close();
  }

  async #load(): Promise<Distributor> {
    const tables = this.#tables;
    if (!tables) throw new OperatorError('this is no IN-CSE; run the command there');
    return (this.#loading ??= import('./distributor.js').then(({ Distributor }) => {
      this.#distributor = new Distributor(this.parts, tables, this.#key);
      this.#distributor.start();
      return this.#distributor;
    }));
  }
}

/** The gateway's end. It does nothing on a gateway that takes no policies and holds no grant. */
export class RolloutTarget implements Feature {
  /** Undefined unless it takes policies. */
  readonly #tables: FollowerTables | undefined;
  readonly #upstream: string | undefined;
  readonly #key: KeyObject | undefined;
  #loading: Promise<Follower> | undefined;
  #follower: Follower | undefined;
  #session: UplinkSession | undefined;

  constructor(private readonly parts: RolloutParts) {
    const { store, settings, home } = parts.core;
    this.#upstream = settings.upstream && absoluteId(settings.upstream.id, home);
    this.#key = readSigningKey('upstream.policyKey', settings.upstream?.policyKey, 'public');
    if (settings.upstream?.acceptPolicies)
      this.#tables = {
        policies: store.table(HELD_POLICIES_TABLE),
        blocks: store.table('rollout-held-blocks'),
      };
  }

  /** Its part of the status that the IN-CSE is told. */
  status(): Fields {
    if (!this.#tables) return {};
    const held = this.#tables.policies.get('held');
    const version = held?.source === this.#upstream ? (held?.version ?? 0) : 0;
    const { failed, error, refused } = this.#follower?.policies?.report ?? {};
    if (refused !== undefined)
      return { policy: { version, refused, error: `version ${version} is in force` } };
    return { policy: { version, refused: failed, error } };
  }

  onSession(session: UplinkSession): void {
    this.#session = session.batches?.accepts(RolloutBatch.report) ? session : undefined;
    this.#follower?.onSession();
    if (this.#tables || !this.parts.core.authorizer.grants.isEmpty) this.wake();
  }

  onChange(change: Change): void {
    const { kind, resource } = change;
    if (!this.#session || isInstance(resource) || kind === 'updated' || kind === 'purged') return;
    this.parts.core.store.afterWrite((committed) => {
      if (!committed) return;
      if (this.#follower?.isAffectedBy(change) ?? (kind === 'created' && isGrant(resource))) this.wake();
    });
  }

  /** Has the gateway report, and take what it is then offered. */
  wake(): void {
    const [tables, upstream] = [this.#tables, this.#upstream];
    if (!this.#session || upstream === undefined) return;
    this.#loading ??= import('./follower.js').then(
      ({ Follower }) => (this.#follower = new Follower(this.parts, tables, upstream, this.#key)),
    );
    this.#loading.then(
      (follower) => this.#session && follower.wake(this.#session),
      (error: unknown) => this.parts.core.logger.error({ cause: messageOf(error) }, 'no report was sent'),
    );
  }

  async close(): Promise<void> {
    this.#session = undefined;
    await (await this.#loading)?.close();
  }
}
