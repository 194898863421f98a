import type { Settings } from '../config/schema.js';
import type { Authenticator, Peer } from '../protocol/binding.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { Status } from '../protocol/status.js';
import { RequestError } from '../util/request-error.js';
import { createAuthenticator } from './authenticator.js';
import { checkFrom } from './check-from.js';
import { ImpersonationRules, type Registry } from './impersonation-rules.js';
import type { AdmittedCses } from './admitted-cses.js';
import { Credentials } from './credentials.js';
import type { Originator } from './originator.js';

export interface AuthenticationOptions extends Registry {
  readonly settings: Settings;
  readonly home: CseIdentity;
  readonly logger: Logger;
}

export interface Authentication {
  readonly credentials: Credentials;
  readonly authenticator: Authenticator;
  readonly admittedCses: AdmittedCses;
  /** Throws 4106 if From is not who the peer is, 4107 if the peer must authenticate to use it, and 4103 if it is blocked. */
  readonly checkFrom: (from: string | undefined, peer: Peer) => Originator;
}

export function openAuthentication(options: AuthenticationOptions): Authentication {
  const { settings, home, logger } = options;
  const credentials = new Credentials(settings.dataDir, home, logger);
  const rules = new ImpersonationRules(settings, home, credentials, options);
  return {
    credentials,
    admittedCses: rules.admittedCses,
    authenticator: createAuthenticator(rules, credentials, logger),
    checkFrom(from, peer) {
      const originator = checkFrom(rules, from ?? '', peer);
      const { id, relayedBy, admin } = originator;
      if (!admin && (credentials.blockList.blocks(id) || credentials.blockList.blocks(relayedBy)))
        throw new RequestError(Status.noPrivilege, 'the originator is blocked');
      const generation = credentials.generationOf(id, relayedBy);
      return generation === undefined ? originator : { ...originator, generation };
    },
  };
}
