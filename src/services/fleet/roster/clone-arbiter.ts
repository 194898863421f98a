// Lets one gateway at a time use an ID. Any other stands by with its readings queued, and is named as a clone once
// both are seen to run. Gateways are told apart by `place`, which a copy of a store does not share.
import type { Core } from '../../../cse/core.js';
import type { Feature } from '../../../cse/feature.js';
import type { Admission } from '../../../network/batching/batch-endpoint.js';
import type { Hello } from '../../../network/batching/batch-format.js';
import type { Peer } from '../../../protocol/binding.js';
import { spRelativeId } from '../../../protocol/identifiers.js';
import type { Value } from '../../../util/value.js';
import type { Prober } from './prober.js';
import type { ActiveGateway, RosterEntry } from './roster-entry.js';
import type { Roster } from './roster.js';

/** A message that was on its way when the newcomer greeted does not show that its sender still runs. */
const OVERLAP_MS = 1000;
const LATENESS_MS = 5000;
/** The longest wait of a newcomer. Through a broker it is shorter, since the active gateway can be asked to report. */
const MAX_WAIT_MS = 60_000;
/** A clone waits this long, so that it does not take over while the active gateway reboots. */
const CLONE_WAIT_MS = 45_000;
/** The active gateway reports every 10 s while it has a clone. */
const OVERDUE_MS = 12_000;
/** A gateway on standby greets every 5 s. */
const GONE_MS = 25_000;
/** A gateway's longest pause between two attempts to connect. */
const REDIAL_MS = 15_000;
const SWEEP_MS = 1000;
/** For each ID. */
const MAX_NEWCOMERS = 16;

/** A gateway on standby. Times are the clock's running time. */
export interface Newcomer {
  readonly since: number;
  /** How long it had been running by then. */
  readonly uptimeMs: number;
  heardAt: number;
  address: string | undefined;
  backlog: Value | undefined;
  isClone: boolean;
}

export class CloneArbiter implements Feature {
  /** By absolute CSE-ID, then by place. */
  readonly #waiting = new Map<string, Map<string, Newcomer>>();
  readonly #started: number;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly core: Pick<Core, 'clock' | 'logger' | 'home'>,
    private readonly roster: Roster,
    private readonly prober: Pick<Prober, 'askForReport'>,
  ) {
    this.#started = core.clock.runningTime();
  }

  start(): void {
    this.#timer = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
  }

  clonesOf(gateway: string): Newcomer[] {
    return [...(this.#waiting.get(gateway)?.values() ?? [])].filter(({ isClone }) => isClone);
  }

  clonedIds(): string[] {
    return [...this.#waiting.keys()].filter((gateway) => this.hasClone(gateway));
  }

  hasClone(gateway: string): boolean {
    return this.clonesOf(gateway).length > 0;
  }

  admit(gateway: string, hello: Hello, peer: Peer): Admission {
    const entry = this.roster.entries.get(gateway);
    const { place, isStopping } = hello;
    if (!entry || place === undefined) return { isActive: true };
    if (isStopping) {
      this.#remove(gateway, place);
      return { isActive: false, isClone: false };
    }
    const { record } = entry;
    const { active } = record;
    const wasClone = record.clones?.includes(place) === true;
    // One that a clone stood in for during an outage gets its ID back.
    const isNewcomer = active !== undefined && active.place !== place && active.standsInFor !== place;
    if (isNewcomer) {
      const newcomer = this.#note(gateway, place, hello, peer);
      if (this.#mustWait(gateway, entry, active, place, newcomer))
        return { isActive: false, isClone: newcomer.isClone };
      if (newcomer.isClone)
        this.core.logger.warn(this.#about(gateway, newcomer), 'a gateway is silent, so its clone takes over');
    }
    this.#remove(gateway, place);
    let standsInFor = active?.place === place ? active.standsInFor : undefined;
    // One that gets its ID back stands in for nobody, or the two would take it from each other for good.
    if (isNewcomer && wasClone) standsInFor = active.place;
    record.active = { place, address: peer.address, isBrokered: peer.via === 'mqtt', standsInFor };
    return { isActive: true, wasClone };
  }

  #mustWait(
    gateway: string,
    entry: RosterEntry,
    active: ActiveGateway,
    place: string,
    newcomer: Newcomer,
  ): boolean {
    const { record, session } = entry;
    const now = this.core.clock.runningTime();
    const { since } = newcomer;
    if (!newcomer.isClone && active.hasStopped) return false;
    if (!newcomer.isClone && session && session.heardAt > since + OVERLAP_MS)
      this.#name(gateway, entry, place, newcomer);
    const heardAt = session?.heardAt ?? this.#started + REDIAL_MS;
    const due = heardAt + 1000 * (record.report?.checkInterval ?? 0) + LATENESS_MS;
    // The two may have been evicting each other since the newcomer started, with ever longer pauses.
    const redialMs = Math.min(REDIAL_MS, LATENESS_MS + 2 * newcomer.uptimeMs);
    const deadline = record.clones?.includes(place)
      ? Math.max(since, heardAt) + CLONE_WAIT_MS
      : Math.min(due, since + (active.isBrokered ? redialMs + LATENESS_MS : MAX_WAIT_MS));
    if (now >= deadline) return false;
    if (active.isBrokered && (!newcomer.isClone || now - heardAt > OVERDUE_MS))
      this.prober.askForReport(gateway);
    return true;
  }

  #note(gateway: string, place: string, hello: Hello, { address }: Peer): Newcomer {
    const now = this.core.clock.runningTime();
    const all = this.#waiting.get(gateway) ?? new Map<string, Newcomer>();
    this.#waiting.set(gateway, all);
    const latest = { heardAt: now, address, backlog: hello.status.backlog };
    const newcomer = {
      since: now,
      uptimeMs: 1000 * (hello.uptime ?? 0),
      isClone: false,
      ...all.get(place),
      ...latest,
    };
    if (all.has(place) || all.size < MAX_NEWCOMERS) all.set(place, newcomer);
    return newcomer;
  }

  #name(gateway: string, entry: RosterEntry, place: string, newcomer: Newcomer): void {
    const { record } = entry;
    newcomer.isClone = entry.isUnsaved = true;
    record.clones = [...new Set(record.clones).add(place)].slice(-MAX_NEWCOMERS);
    this.roster.saveSoon();
    if (record.active?.isBrokered) this.prober.askForReport(gateway);
    this.core.logger.error(
      this.#about(gateway, newcomer),
      'two gateways have the same ID, as from a cloned card; the clone keeps its readings until it has an ID of its own',
    );
  }

  #remove(gateway: string, place: string): void {
    const all = this.#waiting.get(gateway);
    const newcomer = all?.get(place);
    all?.delete(place);
    if (all?.size === 0) this.#waiting.delete(gateway);
    if (!newcomer?.isClone || this.hasClone(gateway)) return;
    this.core.logger.info(
      { gateway: spRelativeId(gateway, this.core.home) },
      'only one gateway has this ID now',
    );
    if (this.roster.entries.get(gateway)?.record.active?.isBrokered) this.prober.askForReport(gateway);
  }

  #sweep(): void {
    const now = this.core.clock.runningTime();
    for (const [gateway, all] of this.#waiting)
      for (const [place, { heardAt }] of all) if (now - heardAt > GONE_MS) this.#remove(gateway, place);
  }

  #about(gateway: string, { address }: Newcomer): { gateway: string; address: string | undefined } {
    return { gateway: spRelativeId(gateway, this.core.home), address };
  }
}
