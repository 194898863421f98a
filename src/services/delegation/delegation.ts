// Builds the steps that follow a local denial.
import { granteeOf } from '../../authorization/grant-index.js';
import type { TokenValidator } from '../../authorization/tokens/token-validator.js';
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import type { Router } from '../../cse/router.js';
import type { AllowedServers } from './allowed-servers.js';
import { DistributedAuthorizationClient } from './distributed-authorization.js';
import { DynamicAuthorizationClient } from './dynamic-authorization.js';
import { FallbackAuthorizer } from './fallback-authorizer.js';
import { grantCommands, type GrantCommands } from './grant-commands.js';
import { GrantStore, type GrantStoreCore, serverOf } from './grant-store.js';
import type { AuthorizationQueryThrottle } from './query-throttle.js';
import type { RemotePolicyCache } from './remote-policy-cache.js';
import { AuthorizationServerClient } from './server-client.js';

export type DelegationStatus = {
  readonly grants: number;
  readonly copies: number;
  readonly waiting: number;
  /** Since the start. */
  readonly questions: Readonly<AuthorizationQueryThrottle['counts']>;
};

export interface Delegation extends Feature {
  readonly fallback: FallbackAuthorizer;
  readonly grantStore: GrantStore;
  readonly commands: GrantCommands;
  status(): DelegationStatus;
}

const UPKEEP_MS = 500;
/** How often the clock is saved while grants exist. A power cut can extend them by this plus the downtime. */
const CLOCK_LAG_MS = 60_000;

export interface DelegationParts {
  readonly router: Router;
  readonly servers: AllowedServers;
  readonly throttle: AuthorizationQueryThrottle;
  readonly policyCache: RemotePolicyCache;
  readonly validator: TokenValidator;
}

export function createDelegation(
  core: GrantStoreCore & Pick<Core, 'authentication'>,
  parts: DelegationParts,
): Delegation {
  const { authorizer, clock } = core;
  const { router, servers, throttle, policyCache, validator } = parts;
  const serverClient = new AuthorizationServerClient(servers, throttle);
  const grantStore = new GrantStore(core);
  const dynamic = new DynamicAuthorizationClient(core, serverClient, validator, grantStore);
  const distributed = new DistributedAuthorizationClient(core, serverClient, validator);
  const fallback = new FallbackAuthorizer(core, { servers, throttle, validator, dynamic, distributed });

  let timer: NodeJS.Timeout | undefined;
  const upkeep = (): void => {
    policyCache.refresh();
    // The store reports its own failure.
    if (!authorizer.grants.isEmpty) clock.persistIfAfter(clock.now() - CLOCK_LAG_MS).catch(() => undefined);
  };
  const { blockList } = core.authentication.credentials;
  const endGrantsOfBlocked = (): void => {
    const ended = authorizer.grants
      .all()
      .filter(
        (grant) =>
          blockList.blocks(granteeOf(grant)) ||
          servers.isBlocked(serverOf(grant)) ||
          grant.notes?.shownTokens?.some((token) => validator.isRevoked(token)),
      );
    // Even with none, so that an answer on its way is not stored. After a failure, the next start tries again.
    grantStore.revoke(ended).catch(() => undefined);
  };
  let stopWatching: (() => void) | undefined;
  return {
    fallback,
    grantStore,
    commands: grantCommands(core, grantStore, router),
    status: () => ({
      grants: authorizer.grants.all().length,
      copies: policyCache.count,
      waiting: throttle.waiting.used,
      questions: { ...throttle.counts },
    }),
    start() {
      timer = setInterval(upkeep, UPKEEP_MS).unref();
      if (blockList.entries.length > 0) endGrantsOfBlocked();
      stopWatching = blockList.onAdded(endGrantsOfBlocked);
    },
    async close() {
      clearInterval(timer);
      stopWatching?.();
      await authorizer.grants.ended;
    },
  };
}
