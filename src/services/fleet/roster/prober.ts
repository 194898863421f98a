// An external broker does not say who is connected, and an idle gateway is silent for minutes. So the IN-CSE asks.
import type { Core } from '../../../cse/core.js';
import type { CseRouter } from '../../../network/routing/cse-router.js';
import { promptFor } from '../../../network/batching/prompt.js';
import { Operation } from '../../../protocol/primitive.js';
import type { RosterEntry } from './roster-entry.js';
import type { Roster } from './roster.js';

/** A gateway that was heard or asked this recently is left alone. */
const QUIET_MS = 20_000;
const TIMEOUT_MS = 5000;

export class Prober {
  readonly #probes = new WeakMap<RosterEntry, { began: number; done: Promise<void> }>();

  constructor(
    private readonly core: Pick<Core, 'settings' | 'clock' | 'home'>,
    private readonly roster: Roster,
    private readonly router: Pick<CseRouter, 'send'>,
  ) {}

  /** Resolves once every quiet gateway behind an external broker has answered, or has had its time. */
  async probeQuiet(): Promise<void> {
    const { settings, clock } = this.core;
    if (!settings.mqtt || settings.mqtt.url === undefined) return;
    const now = clock.runningTime();
    const probes = [...this.roster.entries].flatMap(([id, entry]) => {
      if (entry.record.via !== 'mqtt' || entry.stoppedAt !== undefined) return [];
      if (now - (entry.heardAt ?? -Infinity) < QUIET_MS) return [];
      let probe = this.#probes.get(entry);
      if (!probe || now - probe.began >= QUIET_MS)
        this.#probes.set(entry, (probe = { began: now, done: this.#probe(id, entry) }));
      return probe.done;
    });
    await Promise.all(probes);
  }

  /** One attempt, through the broker. */
  askForReport(id: string): void {
    this.router.send(promptFor(id, this.core.home), TIMEOUT_MS).catch(() => undefined);
  }

  /** Any answer will do. A Postern also sends its status, which counts even if the answer comes too late. */
  async #probe(id: string, entry: RosterEntry): Promise<void> {
    const prompt = promptFor(id, this.core.home);
    const request = entry.record.report ? prompt : { op: Operation.retrieve, to: prompt.to };
    const { heardAt } = entry;
    await this.router.send(request, TIMEOUT_MS).then(
      () => this.roster.noteContact(entry),
      () => (entry.isUnanswering = entry.heardAt === heardAt),
    );
  }
}
