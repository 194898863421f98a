// What an IN-CSE knows of each registered gateway. A message changes only memory, and all are saved in one write.
import type { Core } from '../../../cse/core.js';
import type { CompletedRequest } from '../../../cse/cse.js';
import type { Feature } from '../../../cse/feature.js';
import type { Transports } from '../../../cse/transports.js';
import type { SessionEvent } from '../../../network/batching/batch-endpoint.js';
import type { GatewaySession } from '../../../network/batching/gateway-session.js';
import { ResourceType } from '../../../protocol/resource-types.js';
import { registeredCse } from '../../../resources/find-registration.js';
import type { Change } from '../../../resources/resource-writer.js';
import { cseIdOf, isRegistrarRecord } from '../../../resources/types/remote-cse.js';
import type { Table } from '../../../store/table.js';
import { type GatewayRecord, isOnline, type RosterEntry } from './roster-entry.js';

/** A power cut loses at most this much of the record. */
const SAVE_MS = 60_000;
/** A greeting is saved this soon, together with those that follow it. */
const EARLY_SAVE_MS = 2000;
/** Requests that were under way when a gateway said that it stops do not bring it back. */
const STOPPING_MS = 3000;

export class Roster implements Feature {
  /** By absolute CSE-ID. */
  readonly entries = new Map<string, RosterEntry>();
  readonly #table: Table<string, GatewayRecord>;
  #timer: NodeJS.Timeout | undefined;
  #earlySave: NodeJS.Timeout | undefined;

  constructor(
    private readonly core: Pick<Core, 'store' | 'tree' | 'clock' | 'home' | 'settings' | 'logger'>,
    private readonly transports: Pick<Transports, 'broker'>,
  ) {
    const { store, tree, home } = core;
    this.#table = store.table('fleet-roster');
    for (const registration of tree.children(tree.base, ResourceType.remoteCse)) {
      const id = cseIdOf(registration, home);
      if (!isRegistrarRecord(registration)) this.entries.set(id, { record: this.#table.get(id) ?? {} });
    }
  }

  start(): void {
    this.#timer = setInterval(() => void this.save(), SAVE_MS).unref();
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.save();
  }

  onChange({ kind, resource }: Change): void {
    if (resource.type !== ResourceType.remoteCse || isRegistrarRecord(resource) || kind === 'updated') return;
    const { store, home, tree } = this.core;
    const id = cseIdOf(resource, home);
    // An expired registration may be erased after the gateway has made a new one.
    if (kind !== 'created' && (tree.byId(resource.id)?.serial ?? resource.serial) !== resource.serial) return;
    this.#table.remove(id);
    store.afterWrite((committed) => {
      if (committed && kind === 'created') this.entries.set(id, { record: {} });
      else if (committed) this.entries.delete(id);
    });
  }

  /** A request whose From was refused does not count, and nor does one that the operator sent in a gateway's name. */
  onRequest({ call, peer }: CompletedRequest): void {
    const originator = call?.caller.originator;
    const entry = originator && this.entries.get(originator.relayedBy ?? originator.id ?? '');
    if (!entry || peer.via === 'control') return;
    entry.record.via = peer.via;
    entry.record.address = peer.address;
    this.noteContact(entry);
  }

  onSession(gateway: string, session: GatewaySession, event: SessionEvent): void {
    const entry = this.entries.get(gateway);
    if (!entry) return;
    const { clock } = this.core;
    const { hello, status, clockOffset } = session;
    const { software, checkInterval } = hello;
    entry.record.report = { time: clock.now(), software, checkInterval, clockOffset, status };
    entry.session = session;
    if (entry.record.active) entry.record.active.hasStopped = event === 'stop';
    entry.stoppedAt = event === 'stop' ? clock.runningTime() : undefined;
    this.noteContact(entry);
    if (event !== 'status') this.saveSoon();
  }

  noteContact(entry: RosterEntry): void {
    const { clock } = this.core;
    entry.record.lastContact = clock.now();
    entry.heardAt = clock.runningTime();
    entry.isUnsaved = true;
    entry.isUnanswering = false;
    if (entry.stoppedAt !== undefined && entry.heardAt - entry.stoppedAt > STOPPING_MS)
      entry.stoppedAt = undefined;
  }

  /** Whether the gateway is online. It also brings `lastContact` up to the last ping on the embedded broker. */
  refresh(id: string, entry: RosterEntry): boolean {
    const { clock } = this.core;
    const { record } = entry;
    const broker = record.via === 'mqtt' ? this.transports.broker() : undefined;
    const silenceMs = broker?.silenceOf?.(id);
    const pinged = Math.round(clock.now() - (silenceMs ?? Infinity));
    if (pinged > (record.lastContact ?? 0) + 1000) [record.lastContact, entry.isUnsaved] = [pinged, true];
    return isOnline(entry, clock.runningTime(), silenceMs);
  }

  saveSoon(): void {
    if (this.#timer) this.#earlySave ??= setTimeout(() => void this.save(), EARLY_SAVE_MS).unref();
  }

  async save(): Promise<void> {
    clearTimeout(this.#earlySave);
    this.#earlySave = undefined;
    for (const [id, entry] of this.entries) this.refresh(id, entry);
    const changed = [...this.entries].filter(([, { isUnsaved }]) => isUnsaved);
    if (changed.length === 0) return;
    for (const [, entry] of changed) entry.isUnsaved = false;
    const { store, tree, logger } = this.core;
    try {
      await store.write(() => {
        for (const [id, { record }] of changed) if (registeredCse(tree, id)) this.#table.put(id, record);
      });
    } catch (error) {
      for (const [, entry] of changed) entry.isUnsaved = true;
      logger.debug({ error }, "the gateways' last contacts were not saved");
    }
  }
}
