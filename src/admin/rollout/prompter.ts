// Tells gateways that there is something new for them. One that misses it finds out at its next status.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Router } from '../../cse/router.js';
import { promptFor } from '../../network/batching/prompt.js';
import type { CseIdentity } from '../../protocol/identifiers.js';

/** Other requests are served in the pause after so many prompts. */
const BURST = 50;
const BURST_PAUSE_MS = 20;
/** The pauses before the further attempts, if no answer comes. */
const RETRY_MS = [1000, 4000, 15_000];

export class Prompter {
  readonly #closed = new AbortController();
  /** Counts the rounds. A later one takes over the gateways of an earlier one. */
  #round = 0;

  /** `due` lists the absolute IDs of the gateways that have not seen what there is for them now. */
  constructor(
    private readonly home: CseIdentity,
    private readonly router: Pick<Router, 'send'>,
    private readonly due: () => string[],
  ) {
    setMaxListeners(0, this.#closed.signal);
  }

  promptAll(): void {
    if (this.#closed.signal.aborted) return;
    // It rejects only on closing.
    this.#run(++this.#round).catch(() => undefined);
  }

  close(): void {
    this.#closed.abort();
  }

  async #run(round: number): Promise<void> {
    const { signal } = this.#closed;
    const answered = new Set<string>();
    for (const pauseMs of [0, ...RETRY_MS]) {
      await sleep(pauseMs, undefined, { signal, ref: false });
      const gateways = round === this.#round ? this.due().filter((gateway) => !answered.has(gateway)) : [];
      if (gateways.length === 0) return;
      const sent = [];
      for (const gateway of gateways) {
        const answer = this.router.send(promptFor(gateway, this.home));
        sent.push(Promise.allSettled([answer.then(() => answered.add(gateway))]));
        if (sent.length % BURST === 0) await sleep(BURST_PAUSE_MS, undefined, { signal });
        if (round !== this.#round) return;
      }
      await Promise.all(sent);
    }
  }
}
