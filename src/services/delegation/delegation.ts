// All that follows a local refusal, and on an IN-CSE the other end of it.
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
  /** Each step after a local refusal. It spends nothing, and stores no grant. `evidence` is as in a request. */
  explain(
    caller: Caller,
    access: RequestedAccess,
    evidence: Fields,
  ): Promise<{ permitted: boolean; steps: AuthorizationStep[] }>;
}

const UPKEEP_MS = 500;
/** While there are grants, a power cut can lengthen them by this much, besides the time spent switched off. */
const CLOCK_LAG_MS = 60_000;

export function createDelegation(core: Core, router: Router, outbound: OutboundClient): Delegation {
  const { authorizer, clock, settings } = core;
  const servers = new AllowedServers(core, router, outbound);
  const throttle = new AuthorizationQueryThrottle(settings.authorization, clock);
  const serverClient = new AuthorizationServerClient(servers, throttle);
  const policyCache = new RemotePolicyCache(core, servers, throttle);
  const validator = new TokenValidator(core);
  const keeper = new GrantStore(core);
  const dynamic = new DynamicAuthorizationClient(core, serverClient, validator, keeper);
  const distributed = new DistributedAuthorizationClient(core, serverClient, validator);
  const chain = new FallbackAuthorizer(core, { servers, throttle, validator, dynamic, distributed });

  core.cse.onAccessDenied = (call, refusal, retry) => chain.authorizeAfterDenial(call, refusal, retry);
  if (!servers.none) authorizer.copies.lookUp = (address) => policyCache.lookUp(address);
  router.onLinkUp(() => policyCache.linkUp());
  const isAuthority = settings.cse.role === 'in';
  if (isAuthority) {
    const desk = new AuthorizationRequestHandler(core, validator);
    core.cse.addRoute((call, target) => desk.serve(call, target));
  }

  let timer: NodeJS.Timeout | undefined;
  const upkeep = (): void => {
    policyCache.refresh();
    // The store reports its own failure.
    if (!authorizer.grants.isEmpty) clock.persistIfAfter(clock.now() - CLOCK_LAG_MS).catch(() => undefined);
  };
  return {
    ready: isAuthority ? createFleetResources(core) : Promise.resolve(),
    commands: grantCommands(core, keeper, router),
    status: () => ({
      grants: authorizer.grants.all().length,
      copies: policyCache.count,
      waiting: throttle.waiting,
      questions: { ...throttle.counts },
    }),
    explain: (caller, access, evidence) => chain.explain(caller, access, evidence),
    start() {
      timer = setInterval(upkeep, UPKEEP_MS).unref();
    },
    async close() {
      clearInterval(timer);
      await authorizer.grants.ended;
    },
  };
}
