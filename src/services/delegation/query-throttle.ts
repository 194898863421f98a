// Rate-limits, merges and caches queries to servers, so that a denied sensor in a loop cannot flood the uplink.
import { createHash } from 'node:crypto';
import type { TemporaryPrivilege } from '../../authorization/types.js';
import type { Settings } from '../../config/schema.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { Quota } from '../../util/quota.js';
import { TokenBuckets } from '../../util/token-bucket.js';
import { messageOf } from '../../protocol/errors.js';
import type { Clock } from '../../store/guarded-clock.js';
import type { Token } from '../../authorization/tokens/token.js';

/** The result of one step, such as asking one server. */
export interface StepResult {
  /** `skipped`: the server has nothing to say on it, so the next one may be asked. */
  readonly outcome: 'permitted' | 'refused' | 'failed' | 'skipped';
  readonly detail: string;
  readonly temporaryPrivileges?: readonly TemporaryPrivilege[];
  readonly tokens?: readonly Token[];
  /** The result serves one request only, because it may have consumed a use of an access limit. */
  readonly once?: boolean;
  /** The server said no, rather than giving too little. */
  readonly denied?: boolean;
}

const DENIAL_CACHE_BYTES = 2 << 20;

export class AuthorizationQueryThrottle {
  readonly counts = { answered: 0, failed: 0, shared: 0, remembered: 0, throttled: 0 };
  readonly waiting: Quota;
  readonly #inFlight = new Map<string, Promise<StepResult>>();
  readonly #denials = new BoundedCache<string, { at: number; result: StepResult }>(
    DENIAL_CACHE_BYTES,
    ({ result }) =>
      (result.temporaryPrivileges ?? []).reduce(
        (sum, { source }) => sum + (source?.rules.weight ?? 200),
        500,
      ),
  );
  readonly #overall: TokenBuckets;
  readonly #perOriginator: TokenBuckets;

  constructor(
    private readonly settings: Settings['authorization'],
    private readonly clock: Clock,
  ) {
    this.waiting = new Quota({ total: settings.waitingRequests, each: settings.waitingRequests / 2 });
    this.#overall = new TokenBuckets(settings.questionsPerSecond);
    this.#perOriginator = new TokenBuckets(settings.questionsPerSecond / 2);
  }

  /** `cacheKey` is all that the answer depends on. `ask` runs at most once for identical requests in flight. */
  async consult(originator: string, cacheKey: unknown, ask: () => Promise<StepResult>): Promise<StepResult> {
    const key = createHash('sha256').update(JSON.stringify(cacheKey)).digest('base64');
    const cached = this.#denials.get(key);
    if (cached && isFresh(cached.at, this.settings.refusalLifetime, this.clock)) {
      this.counts.remembered++;
      return cached.result;
    }
    return (
      (await this.wait(originator, () => this.#share(originator, key, ask))) ??
      this.#throttled('requests are waiting for a server')
    );
  }

  /** Runs `work` as a waiting request. Undefined if too many are waiting, in all or for this originator. */
  async wait<T>(originator: string, work: () => Promise<T>): Promise<T | undefined> {
    return this.waiting.allows(originator) ? this.waiting.run(originator, 1, work) : undefined;
  }

  /** Whether one more message may go out on behalf of `cause`. */
  admit(cause: string): boolean {
    return this.#perOriginator.tryAcquire(cause) && this.#overall.tryAcquire('');
  }

  /** Asks without sharing the answer or remembering it. */
  async queryUncached(originator: string, ask: () => Promise<StepResult>): Promise<StepResult> {
    if (!this.admit(originator)) return this.#throttled('questions have been asked lately');
    const result = await ask().catch((error: unknown): StepResult => ({
      outcome: 'failed',
      detail: messageOf(error),
    }));
    this.counts[result.outcome === 'failed' ? 'failed' : 'answered']++;
    return result;
  }

  async #share(originator: string, key: string, ask: () => Promise<StepResult>): Promise<StepResult> {
    const running = this.#inFlight.get(key);
    if (running) {
      const result = await running;
      if (result.once) return this.queryUncached(originator, ask);
      this.counts.shared++;
      return result;
    }
    const asking = this.queryUncached(originator, ask);
    this.#inFlight.set(key, asking);
    const result = await asking;
    this.#inFlight.delete(key);
    if (result.outcome === 'refused' || result.outcome === 'skipped')
      this.#denials.set(key, { at: this.clock.now(), result });
    return result;
  }

  #throttled(what: string): StepResult {
    this.counts.throttled++;
    return { outcome: 'failed', detail: `too many ${what}` };
  }
}

/** Whether `since` is less than `seconds` ago. A future time came from a clock that ran ahead, and is stale. */
export function isFresh(since: number, seconds: number, clock: Clock): boolean {
  const age = clock.now() - since;
  return age >= 0 && age < seconds * 1000;
}
