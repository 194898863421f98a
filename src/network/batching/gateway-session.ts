import { randomBytes } from 'node:crypto';
import { RequestError } from '../../protocol/errors.js';
import { Status } from '../../protocol/status.js';
import type { Fields } from '../../util/value.js';
import { type Hello, MAX_BATCHES_IN_FLIGHT } from './batch-format.js';

/** One gateway's session, at the IN-CSE. It puts the batches in order, since HTTP and CoAP may not. */
export class GatewaySession {
  readonly id = randomBytes(6).toString('base64url');
  /** What the gateway last said of itself. */
  status: Fields;
  /** Its clock less the one here, in milliseconds. */
  clockOffset: number;
  /** The number of the last batch that had an answer of its own. */
  lastAnswered = 0;
  /** The copies that its gateway does not know may be another's, so none is retired. */
  keepsCopies = false;
  #next = 1;
  #isEnded = false;
  /** Wakes the batches that are here before their turn. */
  readonly #early = new Map<number, () => void>();

  /** `heardAt` is the clock's running time at the latest batch. */
  constructor(
    readonly hello: Hello,
    now: number,
    public heardAt: number,
  ) {
    this.status = hello.status;
    this.clockOffset = hello.time - now;
  }

  /** Runs `work` once all earlier batches are done. If it fails, or one of them does not come, the session ends. */
  async inTurn<T>(number: number, patienceMs: number, work: () => Promise<T>): Promise<T> {
    if (number < this.#next || number > this.#next + 2 * MAX_BATCHES_IN_FLIGHT || this.#early.has(number))
      throw new RequestError(Status.conflict, `batch ${number} is out of turn`);
    const timer = setTimeout(
      () => (this.#early.has(this.#next) ? timer.refresh() : this.end()),
      patienceMs,
    ).unref();
    try {
      await new Promise<void>((resolve) => {
        this.#early.set(number, resolve);
        if (number === this.#next || this.#isEnded) resolve();
      });
      clearTimeout(timer);
      if (this.#isEnded) throw sessionEnded();
      const result = await work();
      this.#early.get(++this.#next)?.();
      return result;
    } catch (error) {
      this.end();
      throw error;
    } finally {
      this.#early.delete(number);
    }
  }

  get isEnded(): boolean {
    return this.#isEnded;
  }

  end(): void {
    this.#isEnded = true;
    for (const wake of this.#early.values()) wake();
  }
}

export function sessionEnded(): RequestError {
  return new RequestError(Status.conflict, 'the session has ended; greet again');
}
