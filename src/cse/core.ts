import { Authorizer } from '../authorization/authorizer.js';
import { homeOf, type Settings } from '../config/schema.js';
import { type Authentication, openAuthentication } from '../authentication/authentication.js';
import { RateLimiter } from '../authentication/rate-limit.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { registeredAe, registeredCse } from '../resources/find-registration.js';
import { openRepository, type Repository, type RepositoryOptions } from '../resources/repository.js';
import { loadSpecializations } from '../resources/specializations.js';
import type { Store } from '../store/store.js';
import { Cse } from './cse.js';
import { FanOut } from './fan-out/fan-out.js';
import { AccessEnforcer } from './access-enforcer.js';
import { Discovery } from './discovery/discovery.js';

/** A CSE that can answer requests, and all that the features around it build on. */
export interface Core extends Repository {
  readonly settings: Settings;
  readonly home: CseIdentity;
  readonly logger: Logger;
  readonly authentication: Authentication;
  readonly authorizer: Authorizer;
  readonly enforcer: AccessEnforcer;
  readonly cse: Cse;
}

export async function openCore(
  store: Store,
  settings: Settings,
  logger: Logger,
  options: Pick<RepositoryOptions, 'time' | 'pointsOfAccess'>,
): Promise<Core> {
  const { limits } = settings;
  const home = homeOf(settings);
  const { role } = settings.cse;
  const specializations = await loadSpecializations(settings.specializations);
  const repository = await openRepository(store, { ...options, home, limits, role, specializations });
  const authentication = openAuthentication({
    settings,
    home,
    logger,
    isRegisteredCse: (id) => registeredCse(repository.tree, id) !== undefined,
    isLocalAe: (id) => registeredAe(repository.tree, id) !== undefined,
  });
  const authorizer = new Authorizer(repository, settings);
  const enforcer = new AccessEnforcer(repository, authorizer, limits.pendingWrites);
  const rates = new RateLimiter(limits);
  const cse = new Cse({
    enforcer,
    logger,
    discovery: new Discovery(enforcer, limits.results),
    admitPeer: (peer) => rates.tryAcquire(peer),
    checkFrom: authentication.checkFrom,
  });
  const fanOut = new FanOut(enforcer, (call) => cse.serve(call), limits.results);
  cse.addRoute((call, target) => fanOut.route(call, target));
  return { ...repository, settings, home, logger, authentication, authorizer, enforcer, cse };
}
