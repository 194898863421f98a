import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Core } from '../../cse/core.js';
import { messageOf, unreachable } from '../../protocol/errors.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { EventCategory } from '../outbox/message.js';
import type { SizeLimitProbe } from './size-limit-probe.js';
import type { NextHop } from './next-hop.js';
import type { Registration } from './registration.js';
import type { RegistrarTransport } from './registrar-transport.js';
import { withAdvice } from './uplink-advice.js';
import { backoffMs, RECONNECT } from '../../util/backoff.js';

/** `paused` is outside the times of the CSEBase's `<schedule>`. */
export type LinkState = 'connecting' | 'up' | 'down' | 'paused';

/** How long a broker has to accept the first connection before the link counts as down. */
const FIRST_DIAL_MS = 5000;
/** For this long after the start, requests wait for the first attempt rather than fail. */
const FIRST_ATTEMPT_MS = 2000;
/** Between checks, however many requests fail. */
const MIN_PAUSE_MS = 200;
/** An IN-CSE that has lost this gateway answers like this. It is checked at most once in `REFUSAL_PAUSE_MS`. */
const REFUSALS = new Set<number>([Status.notFound, Status.noPrivilege]);
const REFUSAL_PAUSE_MS = 15_000;
/** How long a paused link stays connected after an immediate request. */
const IMMEDIATE_LINGER_MS = 15_000;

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
  since: number;
  #state: LinkState = 'connecting';
  #cause: string | undefined;
  /** Why it is paused. */
  #pause: string | undefined;
  #isStarted = false;
  /** The IN-CSE knows this gateway, which is so a little before the link is up. */
  #known = false;
  #connectedAt = performance.now();
  #lastCheckAfterRefusal = -Infinity;
  /** Aborted when the first attempt after connecting has an outcome. */
  #first = new AbortController();
  /** Set while it is connected, or tries to be. */
  #connection: AbortController | undefined;
  #disconnected = Promise.resolve();
  #linger: NodeJS.Timeout | undefined;
  #checkAfterRefusal: NodeJS.Timeout | undefined;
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
  }

  get state(): LinkState {
    return this.#pause === undefined ? this.#state : 'paused';
  }

  /** Why it is paused, or last went down or stayed down. */
  get cause(): string | undefined {
    return this.#pause ?? this.#cause;
  }

  start(): void {
    this.#isStarted = true;
    this.#connectIfWanted();
  }

  async close(): Promise<void> {
    this.#isStarted = false;
    clearTimeout(this.#linger);
    clearTimeout(this.#checkAfterRefusal);
    this.#connectIfWanted();
    await this.#disconnected;
  }

  /** With a cause, it disconnects and carries only immediate requests. Without one, it resumes. */
  setPaused(cause: string | undefined): void {
    const hasChanged = (cause === undefined) !== (this.#pause === undefined);
    this.#pause = cause;
    if (!hasChanged) return;
    this.since = this.core.clock.now();
    if (cause !== undefined) this.core.logger.info({ upstream: this.id, cause }, 'the uplink is paused');
    else if (this.#state === 'up') this.parts.onUp(false);
    this.#connectIfWanted();
  }

  /** Has the registration checked now rather than at its time. */
  check(): void {
    this.#wake.abort();
  }

  async send(request: RequestPrimitive, timeoutMs: number): Promise<ResponsePrimitive> {
    const isPaused = this.#pause !== undefined;
    if (isPaused && request.ec !== EventCategory.immediate)
      throw unreachable(`the uplink is paused: ${this.#pause}`);
    if (isPaused) this.#stayConnected();
    const { signal } = this.#first;
    if (signal.aborted) return this.#exchange(request, timeoutMs);
    const end = performance.now() + timeoutMs;
    await sleepUntil(isPaused ? end : Math.min(end, this.#connectedAt + FIRST_ATTEMPT_MS), signal);
    return this.#exchange(request, Math.max(1, Math.round(end - performance.now())));
  }

  #stayConnected(): void {
    clearTimeout(this.#linger);
    this.#linger = setTimeout(() => {
      if (this.#waiting.size > 0) return this.#stayConnected();
      this.#linger = undefined;
      this.#connectIfWanted();
    }, IMMEDIATE_LINGER_MS).unref();
    this.#connectIfWanted();
  }

  #connectIfWanted(): void {
    const isWanted = this.#isStarted && (this.#pause === undefined || this.#linger !== undefined);
    if (isWanted && !this.#connection) this.#connect();
    else if (!isWanted && this.#connection) this.#disconnect();
  }

  #connect(): void {
    const { signal } = (this.#connection = new AbortController());
    if (this.#first.signal.aborted) this.#first = new AbortController();
    // Each request that waits listens, and their senders bound how many there are.
    setMaxListeners(0, this.#first.signal);
    this.#wake = new AbortController();
    this.#connectedAt = performance.now();
    this.#state = 'connecting';
    this.parts.transport.open((lost) => (lost === undefined ? this.check() : this.#down(lost)));
    void this.#run(signal);
  }

  #disconnect(): void {
    this.#connection?.abort();
    this.#connection = undefined;
    this.#wake.abort();
    this.#down(this.#isStarted ? 'it was paused' : 'the gateway is stopping');
    this.#disconnected = this.parts.transport.close();
  }

  #checkSoon(): void {
    const pauseMs = Math.max(0, this.#lastCheckAfterRefusal + REFUSAL_PAUSE_MS - performance.now());
    this.#checkAfterRefusal ??= setTimeout(() => {
      this.#checkAfterRefusal = undefined;
      this.#lastCheckAfterRefusal = performance.now();
      this.check();
    }, pauseMs).unref();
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
          else if (REFUSALS.has(response.rsc)) this.#checkSoon();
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

  async #run(signal: AbortSignal): Promise<void> {
    if (this.parts.transport.brokered) await sleepUntil(performance.now() + FIRST_DIAL_MS, this.#wake.signal);
    for (let failures = 0; !signal.aborted;) {
      const began = performance.now();
      this.#wake = new AbortController();
      try {
        const created = await this.parts.registration.ensureRegistered(
          () => signal.aborted || this.#settle(true),
        );
        if (signal.aborted) return;
        this.#up(created);
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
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
    if (this.#state === 'up' && !created) return;
    this.#settle(true);
    this.#enter('up');
    this.core.logger.info({ upstream: this.id }, created ? 'registered with the IN-CSE' : 'the uplink is up');
    this.parts.onUp(created);
  }

  #down(symptom: string): void {
    const cause = withAdvice(symptom);
    // Once for each cause, not once for each attempt.
    if (this.#connection && (this.#state !== 'down' || cause !== this.#cause))
      this.core.logger.warn({ upstream: this.id, cause }, 'the uplink is down; retrying');
    this.#cause = cause;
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
    if (state !== this.#state && this.#pause === undefined) this.since = this.core.clock.now();
    this.#state = state;
  }

  #refusal(): Error {
    return unreachable(`the uplink is down: ${this.#cause ?? 'it is still connecting'}`);
  }
}

async function sleepUntil(time: number, signal: AbortSignal): Promise<void> {
  await sleep(Math.max(0, time - performance.now()), undefined, { signal }).catch(() => undefined);
}
