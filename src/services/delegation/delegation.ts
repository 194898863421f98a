// Sets up delegated authorization: the steps after a local denial and, on an IN-CSE, the side that answers.
import type { RequestedAccess, Caller } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import type { Router } from '../../cse/router.js';
import type { OutboundClient } from '../../network/outbound-client.js';
import type { Fields } from '../../protocol/value.js';
import { FallbackAuthorizer } from './fallback-authorizer.js';
import { AuthorizationQueryThrottle } from './query-throttle.js';
import { DistributedAuthorizationClient } from './distributed-authorization.js';
import { DynamicAuthorizationClient } from './dynamic-authorization.js';
import { RemotePolicyCache } from './remote-policy-cache.js';
import { AuthorizationRequestHandler } from '../fleet/request-handler.js';
import { createFleetResources } from '../fleet/bootstrap.js';
import { grantCommands, type GrantCommands } from './grant-commands.js';
import { GrantStore } from './grant-store.js';
import type { AuthorizationStep } from './authorization-attempt.js';
import { AuthorizationServerClient } from './server-client.js';
import { AllowedServers } from './allowed-servers.js';
import { TokenValidator } from './tokens/token-validator.js';

export type DelegationStatus = {
  readonly grants: number;
  readonly copies: number;
  readonly waiting: number;
  /** Since the start. */
  readonly questions: Readonly<AuthorizationQueryThrottle['counts']>;
};

export interface Delegation extends Feature {
  /** Resolves once an IN-CSE has its fleet policy. */
  readonly ready: Promise<void>;
  readonly commands: GrantCommands;
  status(): DelegationStatus;
  /** Dry-runs the steps after a local denial. `credentials` holds the token and role parameters of a request. */
  explain(
    caller: Caller,
    access: RequestedAccess,
    credentials: Fields,
  ): Promise<{ permitted: boolean; steps: AuthorizationStep[] }>;
}

const UPKEEP_MS = 500;
/** How often the clock is saved while grants exist. A power cut can extend them by this plus the downtime. */
const CLOCK_LAG_MS = 60_000;

export function createDelegation(core: Core, router: Router, outbound: OutboundClient): Delegation {
  const { authorizer, clock, settings } = core;
  const servers = new AllowedServers(core, router, outbound);
  const throttle = new AuthorizationQueryThrottle(settings.authorization, clock);
  const serverClient = new AuthorizationServerClient(servers, throttle);
  const policyCache = new RemotePolicyCache(core, servers, throttle);
  const validator = new TokenValidator(core);
  const grantStore = new GrantStore(core);
  const dynamic = new DynamicAuthorizationClient(core, serverClient, validator, grantStore);
  const distributed = new DistributedAuthorizationClient(core, serverClient, validator);
  const fallback = new FallbackAuthorizer(core, { servers, throttle, validator, dynamic, distributed });

  core.cse.onAccessDenied = (call, denial, retry) => fallback.authorizeAfterDenial(call, denial, retry);
  if (!servers.none) authorizer.copies.lookUp = (address) => policyCache.lookUp(address);
  router.onLinkUp(() => policyCache.linkUp());
  const isAuthority = settings.cse.role === 'in';
  if (isAuthority) {
    const handler = new AuthorizationRequestHandler(core, validator);
    core.cse.addRoute((call, target) => handler.serve(call, target));
  }

  let timer: NodeJS.Timeout | undefined;
  const upkeep = (): void => {
    policyCache.refresh();
    // The store reports its own failure.
    if (!authorizer.grants.isEmpty) clock.persistIfAfter(clock.now() - CLOCK_LAG_MS).catch(() => undefined);
  };
  return {
    ready: isAuthority ? createFleetResources(core) : Promise.resolve(),
    commands: grantCommands(core, grantStore, router),
    status: () => ({
      grants: authorizer.grants.all().length,
      copies: policyCache.count,
      waiting: throttle.waiting,
      questions: { ...throttle.counts },
    }),
    explain: (caller, access, credentials) => fallback.explain(caller, access, credentials),
    start() {
      timer = setInterval(upkeep, UPKEEP_MS).unref();
    },
    async close() {
      clearInterval(timer);
      await authorizer.grants.ended;
    },
  };
}
