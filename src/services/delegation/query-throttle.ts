// Keeps a refused sensor in a loop from flooding the uplink.
import { createHash } from 'node:crypto';
import type { TemporaryPrivilege } from '../../authorization/types.js';
import type { Settings } from '../../config/schema.js';
import { RateLimiter } from '../../authentication/rate-limit.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { messageOf } from '../../protocol/errors.js';
import type { Clock } from '../../store/guarded-clock.js';
import type { Token } from './tokens/token.js';

/** What came of asking one server. */
export interface StepResult {
  /** `skipped`: the server has nothing to say on it, so the next one may be asked. */
  readonly outcome: 'permitted' | 'refused' | 'failed' | 'skipped';
  readonly detail: string;
  readonly temporaryPrivileges?: readonly TemporaryPrivilege[];
  readonly tokens?: readonly Token[];
  /** It may have cost a use of a limit, so it serves one request only. */
  readonly once?: boolean;
  /** The server said no, rather than giving too little. */
  readonly denied?: boolean;
}

const REMEMBERED_BYTES = 2 << 20;

export class AuthorizationQueryThrottle {
  readonly counts = { answered: 0, failed: 0, shared: 0, remembered: 0, throttled: 0 };
  waiting = 0;
  readonly #waitingBy = new Map<string, number>();
  readonly #inFlight = new Map<string, Promise<StepResult>>();
  readonly #refusals = new BoundedCache<string, { at: number; verdict: StepResult }>(
    REMEMBERED_BYTES,
    ({ verdict }) =>
      (verdict.temporaryPrivileges ?? []).reduce(
        (sum, { source }) => sum + (source?.rules.weight ?? 200),
        500,
      ),
  );
  readonly #overall: RateLimiter;
  readonly #each: RateLimiter;

  constructor(
    private readonly settings: Settings['authorization'],
    private readonly clock: Clock,
  ) {
    const limiter = (requestsPerSecond: number): RateLimiter =>
      new RateLimiter({ requestsPerSecond, includeLoopback: true });
    this.#overall = limiter(settings.questionsPerSecond);
    this.#each = limiter(settings.questionsPerSecond / 2);
  }

  /** `matter` is all that the answer depends on. `ask` runs at most once for identical requests in flight. */
  async consult(originator: string, matter: unknown, ask: () => Promise<StepResult>): Promise<StepResult> {
    const key = createHash('sha256').update(JSON.stringify(matter)).digest('base64');
    const known = this.#refusals.get(key);
    if (known && isFresh(known.at, this.settings.refusalLifetime, this.clock)) {
      this.counts.remembered++;
      return known.verdict;
    }
    return (
      (await this.wait(originator, () => this.#share(originator, key, ask))) ??
      this.#throttled('requests are waiting for a server')
    );
  }

  /** Runs `work` in one of the places for waiting requests. Undefined if there is none left for this originator. */
  async wait<T>(originator: string, work: () => Promise<T>): Promise<T | undefined> {
    const most = this.settings.waitingRequests;
    const own = this.#waitingBy.get(originator) ?? 0;
    if (this.waiting >= most || own >= most / 2) return undefined;
    this.waiting++;
    this.#waitingBy.set(originator, own + 1);
    try {
      return await work();
    } finally {
      this.waiting--;
      const left = (this.#waitingBy.get(originator) ?? 1) - 1;
      if (left > 0) this.#waitingBy.set(originator, left);
      else this.#waitingBy.delete(originator);
    }
  }

  /** Whether one more message may go out on behalf of `cause`. */
  admit(cause: string): boolean {
    // The limiter knows only peers, so each cause poses as one.
    return (
      this.#each.tryAcquire({ via: 'http', identity: cause }) &&
      this.#overall.tryAcquire({ via: 'http', identity: '' })
    );
  }

  /** Asks without sharing the answer or remembering it. */
  async queryUncached(originator: string, ask: () => Promise<StepResult>): Promise<StepResult> {
    if (!this.admit(originator)) return this.#throttled('questions have been asked lately');
    const verdict = await ask().catch((error: unknown): StepResult => ({
      outcome: 'failed',
      detail: messageOf(error),
    }));
    this.counts[verdict.outcome === 'failed' ? 'failed' : 'answered']++;
    return verdict;
  }

  async #share(originator: string, key: string, ask: () => Promise<StepResult>): Promise<StepResult> {
    const running = this.#inFlight.get(key);
    if (running) {
      const verdict = await running;
      if (verdict.once) return this.queryUncached(originator, ask);
      this.counts.shared++;
      return verdict;
    }
    const asking = this.queryUncached(originator, ask);
    this.#inFlight.set(key, asking);
    const verdict = await asking;
    this.#inFlight.delete(key);
    if (verdict.outcome === 'refused' || verdict.outcome === 'skipped')
      this.#refusals.set(key, { at: this.clock.now(), verdict });
    return verdict;
  }

  #throttled(what: string): StepResult {
    this.counts.throttled++;
    return { outcome: 'failed', detail: `too many ${what}` };
  }
}

/** Something from a time that has not come yet was dated by a clock that ran ahead. */
export function isFresh(since: number, seconds: number, clock: Clock): boolean {
  const age = clock.now() - since;
  return age >= 0 && age < seconds * 1000;
}
