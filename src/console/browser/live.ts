// The status and the newest refusals, kept current for as long as the session lasts.
import type { LiveEvent, RefusalView, StatusView } from '../views.js';
import { ask, liveEvents, LoggedOut } from './client.js';

const MAX_REFUSALS = 200;
const RETRY_MS = 2000;
/** Reconnect after this long without an event, since a tunnel may die without closing. */
const IDLE_TIMEOUT_MS = 15_000;
/** However fast refusals come, the page is drawn no more often. */
const DRAW_MS = 200;
const KEEP_ALIVE_MS = 60_000;

export class Live {
  status: StatusView | undefined;
  connected = false;
  /** Newest first. Replaced, never changed. */
  refusals: readonly RefusalView[] = [];
  /** Those that came faster than the page could read. */
  dropped = 0;
  readonly #changes = new EventTarget();
  #drawScheduled = false;

  /** Calls `draw` now, and after each change until `signal` aborts. */
  follow(signal: AbortSignal, draw: () => void): void {
    this.#changes.addEventListener('change', draw, { signal });
    draw();
  }

  /** Resolves when the session is over. */
  async run(): Promise<void> {
    for (;;) {
      try {
        // A browser opens six connections to a host, so only the tabs in view may hold one.
        await (document.hidden ? ask('revision') : this.#listen());
      } catch (error) {
        if (error instanceof LoggedOut) return;
      }
      if (!document.hidden) this.connected = false;
      this.#scheduleDraw();
      await pause(document.hidden ? KEEP_ALIVE_MS : RETRY_MS);
    }
  }

  async #listen(): Promise<void> {
    const idle = new AbortController();
    const wait = (): number => setTimeout(() => idle.abort(), IDLE_TIMEOUT_MS);
    let timer = wait();
    for await (const event of liveEvents(idle.signal)) {
      clearTimeout(timer);
      if (document.hidden) return idle.abort();
      timer = wait();
      this.connected = true;
      this.#apply(event);
      this.#scheduleDraw();
    }
  }

  #apply(event: LiveEvent): void {
    if (event.kind === 'status') this.status = event.status;
    else if (event.kind === 'dropped') this.dropped += event.count;
    else if (event.kind === 'refusal') this.#add(event.refusal);
    else {
      this.refusals = [];
      for (const refusal of event.refusals) this.#add(refusal);
    }
  }

  /** Repeated refusals of the same request are merged into one row. */
  #add(refusal: RefusalView): void {
    const key = keyOf(refusal);
    const earlier = this.refusals.find((each) => keyOf(each) === key);
    const count = (refusal.count ?? 1) + (earlier?.count ?? 0);
    const others = this.refusals.filter((each) => each !== earlier);
    this.refusals = [{ ...refusal, count }, ...others].slice(0, MAX_REFUSALS);
  }

  #scheduleDraw(): void {
    if (this.#drawScheduled) return;
    this.#drawScheduled = true;
    setTimeout(() => {
      this.#drawScheduled = false;
      this.#changes.dispatchEvent(new Event('change'));
    }, DRAW_MS);
  }
}

function keyOf({ from, operation, target, address, childType }: RefusalView): string {
  return `${operation} ${childType} ${address} ${from.length} ${from}${target}`;
}

/** Ends early when the tab comes into view or leaves it. */
export function pause(milliseconds: number): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      document.removeEventListener('visibilitychange', end);
      resolve();
    };
    const timer = setTimeout(end, milliseconds);
    document.addEventListener('visibilitychange', end);
  });
}

/** Repeats `task` while the tab is in view. A slow task waits longer, so that an open page never keeps the gateway busy. */
export async function repeat(
  signal: AbortSignal,
  milliseconds: number,
  task: () => Promise<void>,
): Promise<void> {
  for (let isFirst = true; !signal.aborted; isFirst = false) {
    const began = performance.now();
    if (isFirst || !document.hidden) await task();
    await pause(Math.max(milliseconds, Math.min(10 * (performance.now() - began), KEEP_ALIVE_MS)));
  }
}
