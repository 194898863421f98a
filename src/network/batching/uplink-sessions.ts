import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import { messageOf, RequestError, unreachable } from '../../protocol/errors.js';
import { Operation, type ResponsePrimitive } from '../../protocol/primitive.js';
import { isSuccess } from '../../protocol/status.js';
import { BATCH_ENDPOINT } from '../../resources/types/remote-cse.js';
import { backoffMs, RECONNECT, REDELIVER } from '../../util/backoff.js';
import { withTimeout } from '../../util/timeout.js';
import { type Fields, isFields, type Value } from '../../util/value.js';
import { ownVersion } from '../../util/version.js';
import { isFinal } from '../outbox/message.js';
import type { CseRouter } from '../routing/cse-router.js';
import { describe } from '../routing/next-hop.js';
import {
  BATCH_VERSION,
  type Hello,
  MAX_BATCHES_IN_FLIGHT,
  standbySchema,
  type StatusAnswer,
  type Welcome,
  welcomeSchema,
} from './batch-format.js';
import { BatchSender } from './batch-sender.js';
import { placeOfStore } from './place.js';
import { BatchTimeout } from './batch-timeout.js';
import { SendWindow } from './send-window.js';
import type { Standby } from './standby.js';
import { StatusReporter } from './status-reporter.js';

/** Standard requests in flight, by the scheme of the uplink. HTTP needs a connection for each. */
const STANDARD_PLACES: Readonly<Record<string, number>> = { mqtt: 128, http: 36, coap: 8 };
/** After this many greetings without a clear answer, the IN-CSE is taken for another vendor's. */
const GREETING_ATTEMPTS = 3;
/** A CSE that takes no batches is greeted again after this many checks, since it may have been upgraded. */
const CHECKS_PER_GREETING = 10;
/** A session that has lasted this long was no failure. */
const STABLE_MS = 30_000;
/** How long a gateway that stops waits for the answer to its last report. */
const STOP_REPORT_MS = 750;

/** Lasts from a greeting until the uplink comes up anew, or a batch fails. */
export interface UplinkSession {
  readonly signal: AbortSignal;
  readonly window: SendWindow;
  /** Undefined unless the IN-CSE is a Postern that takes batches. */
  readonly batches: BatchSender | undefined;
  end(cause: unknown): void;
  /** After a failed request: calls `retry` when the pause for so many failures is over, or ends if the link is down. */
  retryLater(cause: unknown, failures: number, retry: () => void): void;
}

export interface SessionWiring {
  /** Each adds its members to the status that the IN-CSE is told. */
  readonly status: readonly (() => Fields)[];
  readonly sessionListeners: readonly ((session: UplinkSession) => void)[];
  /** Called when the IN-CSE answers a status by saying that there is something to fetch. */
  readonly onNews?: () => void;
}

/** Greets the IN-CSE each time the uplink comes up, and so finds out whether it takes batches. */
export class UplinkSessions implements Feature {
  /** Why the last session ended, until the next begins. */
  lastError: string | undefined;
  #wiring: SessionWiring = { status: [], sessionListeners: [] };
  #current: Promise<UplinkSession> | undefined;
  /** Ends the present session, or the pause before the next. */
  #run = new AbortController();
  #closed = false;
  #hasMetPostern = false;
  #reporter: StatusReporter | undefined;
  #place: string | undefined;
  readonly #started = performance.now();

  constructor(
    private readonly core: Pick<Core, 'settings' | 'clock' | 'backlog' | 'logger' | 'store'>,
    private readonly router: Pick<CseRouter, 'send' | 'status' | 'registrationAddress'>,
    readonly standby: Standby,
  ) {}

  /** Called once, by gateway.ts. */
  connect(wiring: SessionWiring): void {
    this.#wiring = wiring;
  }

  /** The session, perhaps still to be greeted. It rejects between two attempts, and is undefined while the link is down. */
  get current(): Promise<UplinkSession> | undefined {
    return this.#isLinkUp() ? this.#current : undefined;
  }

  /** Ends any session, and begins another. */
  restart(): void {
    this.#run.abort(unreachable('the uplink has come up anew'));
    if (!this.#closed) void this.#keepSession((this.#run = new AbortController()).signal);
  }

  /** Each check does this. Call it for a change that the IN-CSE should know of sooner. */
  async sendStatus(batches: BatchSender): Promise<void> {
    if (this.#reporter?.batches === batches) await this.#reporter.report();
  }

  /** For when the IN-CSE asks. */
  reportSoon(): void {
    this.#reporter?.reportSoon();
  }

  async close(): Promise<void> {
    this.#closed = true;
    if (this.#isLinkUp()) {
      // The IN-CSE then shows the gateway as offline at once, and lets the next one with this ID in.
      const told = this.standby.isOn
        ? this.#update({ 'pst:hello': { ...this.#hello(), isStopping: true } })
        : this.#reporter?.report(true);
      if (told) await withTimeout<unknown>(told, STOP_REPORT_MS, Error).catch(() => undefined);
    }
    this.#run.abort(unreachable('the gateway is stopping'));
  }

  async #keepSession(run: AbortSignal): Promise<void> {
    const timeout = new BatchTimeout(this.core.settings.routing.timeout * 1000);
    for (let failures = 0, ungreeted = 0; !run.aborted && this.#isLinkUp();) {
      const began = performance.now();
      let session: UplinkSession | undefined;
      try {
        session = await (this.#current = this.#open(
          run,
          timeout,
          ++ungreeted >= GREETING_ATTEMPTS && !this.#hasMetPostern,
        ));
        [ungreeted, this.lastError] = [0, undefined];
        for (const listener of this.#wiring.sessionListeners) listener(session);
        await this.#keepInTouch(session);
      } catch (error) {
        session?.end(error);
        if (run.aborted) return;
        this.core.logger.debug({ cause: messageOf(error) }, 'the session with the IN-CSE has ended');
        this.lastError = messageOf(error);
      }
      failures = performance.now() - began > STABLE_MS ? 1 : failures + 1;
      const pause = this.standby.pauseMs ?? backoffMs(failures, RECONNECT);
      await sleep(pause, undefined, { signal: run }).catch(() => undefined);
    }
  }

  async #open(run: AbortSignal, timeout: BatchTimeout, isLastAttempt: boolean): Promise<UplinkSession> {
    const hello = this.#hello();
    const began = performance.now();
    const response = await this.#update({ 'pst:hello': hello }).catch((error: unknown) => {
      if (!isLastAttempt || !this.#isLinkUp()) throw error;
    });
    if (response && !isFinal(response.rsc) && !isLastAttempt) contentOf(response);
    run.throwIfAborted();
    const roundTripMs = performance.now() - began;
    if (response && v.is(standbySchema, response.pc)) {
      this.#hasMetPostern = true;
      this.standby.set('standby', response.pc['pst:standby'].isClone);
      throw unreachable(this.standby.cause);
    }
    const welcome = response ? welcomeIn(response, hello) : undefined;
    this.standby.set('active', welcome?.hasClone === true);
    this.#hasMetPostern = welcome !== undefined;
    if (welcome) this.core.backlog.epochs.setReference(welcome.time);

    const ended = new AbortController();
    const { signal } = ended;
    setMaxListeners(0, signal);
    const control = { signal, end: (cause: unknown) => ended.abort(cause) };
    run.addEventListener('abort', () => ended.abort(run.reason), { signal });
    const places = welcome ? MAX_BATCHES_IN_FLIGHT : (STANDARD_PLACES[this.#scheme] ?? 1);
    const window = new SendWindow(places, roundTripMs, control);
    const exchange = (pc: Fields): Promise<Value | undefined> =>
      timeout.run((timeoutMs) => this.#update(pc, timeoutMs)).then(contentOf);
    const retryLater: UplinkSession['retryLater'] = (cause, failures, retry) => {
      if (!this.#isLinkUp()) ended.abort(cause);
      else sleep(backoffMs(failures, REDELIVER), undefined, { signal }).then(retry, () => undefined);
    };
    const batches = welcome && new BatchSender(welcome, window, exchange, control);
    const onAnswer = ({ hasClone, hasNews }: StatusAnswer): void => {
      this.standby.set('active', hasClone);
      if (hasNews) this.#wiring.onNews?.();
    };
    this.#reporter =
      batches && new StatusReporter(this.core.clock, batches, () => this.#status(), onAnswer, hello.status);
    return { ...control, window, retryLater, batches };
  }

  /** Until the session ends, which it throws. */
  async #keepInTouch(session: UplinkSession): Promise<never> {
    const { signal } = session;
    const intervalMs = (this.core.settings.upstream?.checkInterval ?? 0) * 1000;
    if (this.#reporter) return this.#reporter.run(signal, intervalMs, () => this.#isLinkUp());
    for (let checks = 1; ; checks++) {
      await sleep(intervalMs, undefined, { signal }).catch(() => signal.throwIfAborted());
      if (this.#isLinkUp() && checks % CHECKS_PER_GREETING === 0) {
        const hello = this.#hello();
        const response = await this.#update({ 'pst:hello': hello }).catch(() => undefined);
        if (response && welcomeIn(response, hello)) session.end(unreachable('the IN-CSE now takes batches'));
      }
    }
  }

  #hello(): Hello {
    const { backlog, clock, settings, store } = this.core;
    return {
      version: BATCH_VERSION,
      store: backlog.epochs.storeId,
      boot: backlog.epochs.boot,
      time: clock.now(),
      payloadBytes: settings.limits.payloadBytes,
      status: this.#status(),
      software: ownVersion(),
      checkInterval: settings.upstream?.checkInterval,
      uptime: Math.round((performance.now() - this.#started) / 1000),
      place: (this.#place ??= placeOfStore(store.directory, backlog.epochs.boot)),
    };
  }

  #status(): Fields {
    return Object.fromEntries(this.#wiring.status.flatMap((part) => Object.entries(part())));
  }

  #update(pc: Fields, timeoutMs?: number): Promise<ResponsePrimitive> {
    const to = `${this.router.registrationAddress}/${BATCH_ENDPOINT}`;
    return this.router.send({ op: Operation.update, to, pc }, timeoutMs);
  }

  #isLinkUp(): boolean {
    const link = this.router.status();
    return link.configured && link.state === 'up';
  }

  get #scheme(): string {
    return this.core.settings.upstream?.url.slice(0, 4).toLowerCase() ?? '';
  }
}

/** Its payload limit is the lower of the two ends'. */
function welcomeIn({ pc }: ResponsePrimitive, hello: Hello): Welcome | undefined {
  const content = isFields(pc) ? pc['pst:welcome'] : undefined;
  if (!v.is(welcomeSchema, content) || content.version !== BATCH_VERSION) return undefined;
  return { ...content, payloadBytes: Math.min(content.payloadBytes, hello.payloadBytes) };
}

function contentOf(response: ResponsePrimitive): Value | undefined {
  if (isSuccess(response.rsc)) return response.pc;
  throw new RequestError(response.rsc, `the IN-CSE answered ${describe(response)}`);
}
