import type { Credentials } from './credentials.js';
import { compileOriginators, type OriginatorSet } from '../policy/originator-patterns.js';
import type { CseIdentity } from '../protocol/identifiers.js';

/** The CSEs that `registration.cses` names, and those that `postern fleet add` has added. IDs are absolute. */
export class AdmittedCses {
  readonly #configured: OriginatorSet;

  constructor(
    patterns: readonly string[],
    home: CseIdentity,
    private readonly credentials: Pick<Credentials, 'enrolments' | 'has'>,
  ) {
    this.#configured = compileOriginators(patterns, home);
  }

  /** Whether the ID is kept for such a CSE. That of an added gateway is, before it joins and after its removal too. */
  reserves(id: string): boolean {
    return this.#configured.matches(id) || this.credentials.enrolments.has(id);
  }

  /** An added gateway may only while it has a credential, since anybody could otherwise use its ID. */
  mayRegister(id: string): boolean {
    return this.#configured.matches(id) || (this.credentials.enrolments.has(id) && this.credentials.has(id));
  }
}
