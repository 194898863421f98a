import { Authorizer } from '../authorization/authorizer.js';
import { homeOf, type Settings } from '../config/schema.js';
import { type Identities, openIdentities } from '../identity/identities.js';
import { RateLimiter } from '../identity/rate-limit.js';
import type { Home } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { registeredAe, registeredCse } from '../resources/registrations.js';
import { openRepository, type Repository, type RepositoryOptions } from '../resources/repository.js';
import { loadSpecializations } from '../resources/specializations.js';
import type { Store } from '../store/store.js';
import { Cse } from './cse.js';
import { FanOut } from './fan-out/fan-out.js';
import { Gate } from './gate.js';
import { Lister } from './lister.js';

/** A CSE that can answer requests, and all that the features around it build on. */
export interface Core extends Repository {
  readonly settings: Settings;
  readonly home: Home;
  readonly logger: Logger;
  readonly identities: Identities;
  readonly authorizer: Authorizer;
  readonly gate: Gate;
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
  const identities = openIdentities({
    settings,
    home,
    logger,
    isRegisteredCse: (id) => registeredCse(repository.tree, id) !== undefined,
    isLocalAe: (id) => registeredAe(repository.tree, id) !== undefined,
  });
  const authorizer = new Authorizer(repository, settings);
  const gate = new Gate(repository, authorizer, limits.pendingWrites);
  const rates = new RateLimiter(limits);
  const cse = new Cse({
    gate,
    logger,
    lister: new Lister(gate, limits.results),
    admitPeer: (peer) => rates.admit(peer),
    checkFrom: identities.checkFrom,
  });
  const fanOut = new FanOut(gate, (call) => cse.serve(call), limits.results);
  cse.addRoute((call, target) => fanOut.route(call, target));
  return { ...repository, settings, home, logger, identities, authorizer, gate, cse };
}
