import type { Settings } from '../config/schema.js';
import type { Authenticator, Peer } from '../protocol/binding.js';
import type { Home } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { createAuthenticator } from './authenticator.js';
import { checkFrom } from './check-from.js';
import { Claims, type Registry } from './claims.js';
import { Credentials } from './credentials.js';
import type { Originator } from './originator.js';

export interface IdentityOptions extends Registry {
  readonly settings: Settings;
  readonly home: Home;
  readonly logger: Logger;
}

export interface Identities {
  readonly credentials: Credentials;
  readonly authenticator: Authenticator;
  /** Throws 4106 if From is not who the peer is, and 4107 if it needs a proof that the peer has not given. */
  readonly checkFrom: (from: string | undefined, peer: Peer) => Originator;
  /** Gives the neighbour that lies towards a CSE. Only that one may speak for it and its AEs. */
  readonly followRoutes: (towards: Claims['towards']) => void;
}

export function openIdentities(options: IdentityOptions): Identities {
  const { settings, home, logger } = options;
  const credentials = new Credentials(settings.dataDir, home, logger);
  const claims = new Claims(settings, home, credentials, options);
  return {
    credentials,
    authenticator: createAuthenticator(claims, credentials, logger),
    checkFrom: (from, peer) => checkFrom(claims, from ?? '', peer),
    followRoutes: (towards) => void (claims.towards = towards),
  };
}
