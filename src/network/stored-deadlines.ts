// The deadlines of a write that waits. One that counts from the arrival would otherwise start anew at each attempt.
import { randomUUID } from 'node:crypto';
import type { RequestPrimitive } from '../protocol/primitive.js';
import { formatTimestamp, NEVER, parseDeadline, parseTimestamp } from '../protocol/time.js';
import type { Clock } from '../store/guarded-clock.js';
import { asNumber, asString, asStrings, type Fields } from '../util/value.js';
import { type OutboxMessage, Postponed } from './outbox/message.js';

const DEADLINES = ['rqet', 'rset', 'oet'];
/** A smaller difference between the clock and the running time is drift. */
const MIN_STEP_MS = 60_000;

export class StoredDeadlines {
  /** Only within one run is it known by how much the clock was set. */
  readonly #run = randomUUID().slice(0, 8);

  constructor(private readonly clock: Clock) {}

  /** Turns the relative deadlines into times. `deadline` is the one that ends the waiting. */
  fix(request: RequestPrimitive, deadline: number | undefined): OutboxMessage {
    const now = this.clock.now();
    const relative = DEADLINES.filter(
      (name) => parseDeadline(request[name], 0) !== parseDeadline(request[name], now),
    );
    const times = relative.map(
      (name) => [name, formatTimestamp(parseDeadline(request[name], now) ?? now)] as const,
    );
    const basis = relative.length > 0 && { relative, run: this.#run, offset: this.#offset() };
    return { request: { ...request, ...Object.fromEntries(times) }, note: { deadline, ...basis } };
  }

  /** Undefined once its deadline has passed. If the clock has been set meanwhile, relative deadlines move with it. */
  requestOf({ request, note = {} }: OutboxMessage): RequestPrimitive | undefined {
    const moved = this.#moved(request, note);
    const deadline = moved[request.rqet === undefined ? 'rset' : 'rqet'] ?? asNumber(note.deadline);
    if (hasExpired(this.clock, deadline)) return undefined;
    const times = Object.entries(moved).map(([name, time]) => [name, formatTimestamp(time)] as const);
    return { ...request, ...Object.fromEntries(times) };
  }

  #moved(request: RequestPrimitive, { run, offset, relative }: Fields): Record<string, number> {
    const step = run === this.#run ? this.#offset() - (asNumber(offset) ?? 0) : 0;
    if (Math.abs(step) < MIN_STEP_MS) return {};
    const timeOf = (name: string): number => parseTimestamp(asString(request[name]) ?? '') ?? 0;
    return Object.fromEntries(
      asStrings(relative).map((name) => [name, Math.min(timeOf(name) + step, NEVER)]),
    );
  }

  #offset(): number {
    return this.clock.now() - this.clock.runningTime();
  }
}

/** While the clock has leapt past `time` and may yet come back, a message is neither sent nor dropped: this throws. */
export function hasExpired(clock: Clock, time = Infinity): boolean {
  if (time > clock.now()) return false;
  if (time <= clock.safeExpiryTime()) return true;
  throw new Postponed('it has expired, unless the clock is wrong');
}
