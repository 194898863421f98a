import type { Authentication } from '../authentication/authentication.js';
import type { AdmittedCses } from '../authentication/admitted-cses.js';
import type { Authorizer } from '../authorization/authorizer.js';
import type { Trust } from '../authorization/rule-references.js';
import type { Settings } from '../config/schema.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import type { Repository } from '../resources/repository.js';
import type { AccessEnforcer } from './access-enforcer.js';
import type { Cse } from './cse.js';

/** What the services build on. Each takes a `Pick` of the members that it uses. */
export interface Core extends Repository, Trust {
  readonly settings: Settings;
  readonly home: CseIdentity;
  readonly logger: Logger;
  readonly authentication: Authentication;
  readonly admittedCses: AdmittedCses;
  readonly authorizer: Authorizer;
  readonly enforcer: AccessEnforcer;
  readonly cse: Cse;
}
