// One-time links, and the sessions that they open. Both live in memory alone, and only as digests.
import { createHash, randomBytes } from 'node:crypto';

const MINUTE = 60_000;
export const LINK_MS = 5 * MINUTE;
/** A session ends after this long without use. An open page counts as use. */
export const IDLE_MS = 15 * MINUTE;
export const SESSION_MS = 8 * 60 * MINUTE;
/** The most links, and the most sessions. A further one ends the oldest. */
export const MAX_LOGINS = 8;

export class ConsoleSession {
  readonly #ending = new AbortController();
  readonly #startedAt: number;
  #usedAt: number;
  /** Requests that are being answered. */
  readonly open = { queries: 0, streams: 0 };

  constructor(private readonly now: () => number) {
    this.#startedAt = this.#usedAt = now();
  }

  get ended(): AbortSignal {
    return this.#ending.signal;
  }

  /** Whether the session is still valid. It ends the session if it has timed out. */
  isLive(): boolean {
    const now = this.now();
    if (now >= Math.min(this.#usedAt + IDLE_MS, this.#startedAt + SESSION_MS)) this.end();
    return !this.ended.aborted;
  }

  use(): boolean {
    if (!this.isLive()) return false;
    this.#usedAt = this.now();
    return true;
  }

  end(): void {
    this.#ending.abort();
  }
}

export class Logins {
  /** The expiry time of each link. */
  readonly #links = new Map<string, number>();
  readonly #sessions = new Map<string, ConsoleSession>();

  constructor(private readonly now: () => number) {}

  createLink(): { secret: string; expires: number } {
    const [secret, expires] = [newSecret(), this.now() + LINK_MS];
    const [oldest] = this.#links.keys();
    if (oldest !== undefined && this.#links.size >= MAX_LOGINS) this.#links.delete(oldest);
    this.#links.set(digestOf(secret), expires);
    return { secret, expires };
  }

  /** Consumes a link's secret, and returns the token of a new session. */
  redeem(secret: string): string | undefined {
    const link = digestOf(secret);
    const expires = this.#links.get(link) ?? -Infinity;
    this.#links.delete(link);
    if (expires <= this.now()) return undefined;
    const live = this.#live();
    if (live.length >= MAX_LOGINS) live[0]?.end();
    const token = newSecret();
    this.#sessions.set(digestOf(token), new ConsoleSession(this.now));
    return token;
  }

  sessionOf(token: string): ConsoleSession | undefined {
    const session = this.#sessions.get(digestOf(token));
    return session?.use() ? session : undefined;
  }

  /** Ends every session and voids unused links. Returns the number of sessions. */
  endAll(): number {
    const live = this.#live();
    for (const session of live) session.end();
    this.#links.clear();
    return live.length;
  }

  /** Removes ended sessions, and returns the rest, oldest first. */
  #live(): ConsoleSession[] {
    for (const [key, session] of this.#sessions) if (!session.isLive()) this.#sessions.delete(key);
    return [...this.#sessions.values()];
  }
}

function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** Secrets are looked up by digest, so that timing reveals nothing about them. */
function digestOf(secret: string): string {
  return createHash('sha256').update(secret).digest('base64');
}
