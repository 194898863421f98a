import type { OfferedKey } from '../../psk.js';
import type { SavedSession } from './session.js';

export const MAX_SESSIONS = 4096;
export const MAX_SESSIONS_PER_IDENTITY = 4;

export interface CachedSession extends SavedSession {
  readonly identity: string;
  /** The key that its full handshake used. A resumption counts only while that is still the device's key. */
  readonly offered: OfferedKey;
}

/** The sessions that devices may resume (RFC 5246 section 7.3). When it is full, the least recently used goes. */
export class SessionCache {
  readonly #byId = new Map<string, CachedSession>();
  readonly #byIdentity = new Map<string, Set<CachedSession>>();

  get(id: string): CachedSession | undefined {
    return this.#byId.get(id);
  }

  add(session: CachedSession): void {
    this.#delete(this.#byId.get(session.id));
    const own = this.#byIdentity.get(session.identity) ?? new Set();
    this.#byIdentity.set(session.identity, own.add(session));
    this.#byId.set(session.id, session);
    // Its own go first, so that a device that never resumes does not push out the sessions of others.
    if (own.size > MAX_SESSIONS_PER_IDENTITY) this.#delete(own.values().next().value);
    if (this.#byId.size > MAX_SESSIONS) this.#delete(this.#byId.values().next().value);
  }

  revoke(identity: string): void {
    for (const session of this.#byIdentity.get(identity) ?? []) this.#delete(session);
  }

  #delete(session: CachedSession | undefined): void {
    if (!session) return;
    const own = this.#byIdentity.get(session.identity);
    own?.delete(session);
    if (own?.size === 0) this.#byIdentity.delete(session.identity);
    this.#byId.delete(session.id);
  }
}
