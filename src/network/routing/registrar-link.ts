import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Core } from '../../cse/core.js';
import { messageOf, unreachable } from '../../protocol/errors.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import type { SizeLimitProbe } from './size-limit-probe.js';
import type { NextHop } from './next-hop.js';
import type { Registration } from './registration.js';
import type { RegistrarTransport } from './registrar-transport.js';
import { backoffMs, RECONNECT } from '../../util/backoff.js';

export type LinkState = 'connecting' | 'up' | 'down';

/** How long a broker has to accept the first connection before the link counts as down. */
const FIRST_DIAL_MS = 5000;
/** For this long after the start, requests wait for the first attempt rather than fail. */
const FIRST_ATTEMPT_MS = 2000;
/** Between checks, however many requests fail. */
const MIN_PAUSE_MS = 200;

export interface LinkParts {
  readonly transport: RegistrarTransport;
  /** Only for a transport through a broker. */
  readonly sizeProbe: SizeLimitProbe | undefined;
  readonly registration: Registration;
  readonly checkIntervalMs: number;
  /** `created` says that the IN-CSE did not know this gateway. */
  readonly onUp: (created: boolean) => void;
}

/** The uplink. It is up while the IN-CSE answers and knows this gateway. */
export class RegistrarLink implements NextHop {
  state: LinkState = 'connecting';
  since: number;
  /** Why it last went down or stayed down. */
  cause: string | undefined;
  /** The IN-CSE knows this gateway, which is so a little before the link is up. */
  #known = false;
  #started = performance.now();
  /** Aborted when the first attempt has an outcome. */
  readonly #first = new AbortController();
  readonly #stop = new AbortController();
  /** Ends the pause before the next check. */
  #wake = new AbortController();
  /** Rejects the requests in flight. */
  readonly #waiting = new Set<(error: Error) => void>();

  constructor(
    readonly id: string,
    private readonly core: Pick<Core, 'logger' | 'clock'>,
    private readonly parts: LinkParts,
  ) {
    this.since = core.clock.now();
    // Each request that waits listens, and their senders bound how many there are.
    setMaxListeners(0, this.#first.signal);
  }

  start(): void {
    this.#started = performance.now();
    this.parts.transport.open((lost) => (lost === undefined ? this.check() : this.#down(lost)));
    void this.#run();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.#wake.abort();
    this.#down('the gateway is stopping');
    await this.parts.transport.close();
  }

  /** Has the registration checked now rather than at its time. */
  check(): void {
    this.#wake.abort();
  }

  async send(request: RequestPrimitive, timeoutMs: number): Promise<ResponsePrimitive> {
    const { signal } = this.#first;
    if (signal.aborted) return this.#exchange(request, timeoutMs);
    const end = performance.now() + timeoutMs;
    await sleepUntil(Math.min(end, this.#started + FIRST_ATTEMPT_MS), signal);
    return this.#exchange(request, Math.max(1, Math.round(end - performance.now())));
  }

  #exchange(request: RequestPrimitive, timeoutMs: number): Promise<ResponsePrimitive> {
    if (!this.#known) return Promise.reject(this.#refusal());
    return new Promise((resolve, reject) => {
      this.parts.sizeProbe?.requireFit(request);
      this.#waiting.add(reject);
      // One failed request may be that request's own fault, so only the check can take the link down.
      this.parts.transport.send(request, timeoutMs).then(
        (response) => {
          this.#waiting.delete(reject);
          if (response.rsc === Status.notAuthenticated) this.check();
          resolve(response);
        },
        (error: unknown) => {
          this.#waiting.delete(reject);
          if (this.#known) this.check();
          this.parts.sizeProbe?.probeAfterTimeout(request, error);
          reject(error instanceof Error ? error : unreachable(messageOf(error)));
        },
      );
    });
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    if (this.parts.transport.brokered) await sleepUntil(performance.now() + FIRST_DIAL_MS, this.#wake.signal);
    for (let failures = 0; !signal.aborted;) {
      const began = performance.now();
      this.#wake = new AbortController();
      try {
        this.#up(await this.parts.registration.ensureRegistered(() => this.#settle(!signal.aborted)));
        failures = 0;
      } catch (error) {
        this.#down(messageOf(error));
        failures++;
      }
      const pause =
        failures > 0 ? backoffMs(failures, RECONNECT) : this.parts.checkIntervalMs * (1 - Math.random() / 10);
      await sleepUntil(began + pause, this.#wake.signal);
      if (failures === 0) await sleepUntil(began + MIN_PAUSE_MS, signal);
    }
  }

  #up(created: boolean): void {
    if (this.#stop.signal.aborted || (this.state === 'up' && !created)) return;
    this.#settle(true);
    this.#enter('up');
    this.core.logger.info({ upstream: this.id }, created ? 'registered with the IN-CSE' : 'the uplink is up');
    this.parts.onUp(created);
  }

  #down(cause: string): void {
    // Once for each cause, not once for each attempt.
    if (!this.#stop.signal.aborted && (this.state !== 'down' || cause !== this.cause))
      this.core.logger.warn({ upstream: this.id, cause }, 'the uplink is down; retrying');
    this.cause = cause;
    this.#settle(false);
    this.#enter('down');
    for (const reject of this.#waiting) reject(this.#refusal());
    this.#waiting.clear();
  }

  #settle(known: boolean): void {
    this.#known = known;
    this.#first.abort();
  }

  #enter(state: LinkState): void {
    if (state !== this.state) this.since = this.core.clock.now();
    this.state = state;
  }

  #refusal(): Error {
    return unreachable(`the uplink is down: ${this.cause ?? 'it is still connecting'}`);
  }
}

async function sleepUntil(time: number, signal: AbortSignal): Promise<void> {
  await sleep(Math.max(0, time - performance.now()), undefined, { signal }).catch(() => undefined);
}
