// Fetches the policies and groups that live on another CSE, and keeps each for `authorization.copyLifetime`.
import { foreignSource, type Source } from '../authorization/access.js';
import { type Copy, UNUSABLE } from '../authorization/copies.js';
import { readRoster } from '../authorization/roster.js';
import type { Core } from '../cse/core.js';
import { compilePolicy } from '../policy/compile.js';
import { readRule } from '../policy/rule.js';
import { messageOf } from '../protocol/errors.js';
import type { Home } from '../protocol/identifiers.js';
import { Operation, type ResponsePrimitive } from '../protocol/primitive.js';
import { isSuccess, Status } from '../protocol/status.js';
import { type Fields, isFields, textsOf, type Value } from '../protocol/value.js';
import type { Table } from '../store/table.js';
import { type Consultations, isFresh } from './consultations.js';
import { homeAt, portable, rulesIn } from './rules.js';
import type { Server, Servers } from './servers.js';

interface Entry {
  readonly address: string;
  readonly server: Server;
  readonly home: Home;
  /** The last answer. */
  held?: { readonly copy: Copy; readonly at: number };
  failedAt?: number;
  fetching?: Promise<void>;
  /** It has been there, so it is kept fresh. */
  followed: boolean;
  usedAt: number;
}

const MOST_COPIES = 256;
/** It must fit a key of the store, at three bytes to the character. */
const LONGEST_ADDRESS = 600;
/** For how long a failed fetch stands for "unreachable" before a request tries again. */
const RETRY_SECONDS = 5;
const GONE = new Set<number>([Status.notFound, Status.noPrivilege]);
/** It could not be asked for yet, which is not the same as unreachable. */
const POSTPONED: Copy = { kind: 'untried', fetched: Promise.resolve() };

export class Fetcher {
  readonly #entries = new Map<string, Entry>();
  /** The addresses that are followed, so that their copies are back soon after a restart. */
  readonly #followed: Table<string, true>;

  constructor(
    private readonly core: Core,
    private readonly servers: Servers,
    private readonly consultations: Consultations,
  ) {
    this.#followed = core.store.table('copies');
    for (const { key } of this.#followed.entries({ limit: MOST_COPIES })) {
      const entry = this.#open(key);
      if (entry) entry.followed = true;
    }
  }

  get count(): number {
    return [...this.#entries.values()].filter((entry) => (this.#usable(entry) ?? UNUSABLE) !== UNUSABLE)
      .length;
  }

  lookUp(address: string): Copy {
    const entry = this.#entries.get(address) ?? this.#open(address);
    if (!entry) return UNUSABLE;
    entry.usedAt = performance.now();
    const copy = this.#usable(entry);
    if (copy) return copy;
    if (entry.failedAt !== undefined && isFresh(entry.failedAt, RETRY_SECONDS, this.core.clock))
      return UNUSABLE;
    const fetched = this.#fetch(entry);
    return fetched ? { kind: 'untried', fetched } : POSTPONED;
  }

  /** Renews copies at half their life, since a notification or a listing cannot wait for one. */
  refresh(): void {
    const { settings, clock } = this.core;
    for (const entry of this.#entries.values()) {
      if (entry.held && isFresh(entry.held.at, settings.authorization.copyLifetime / 2, clock)) continue;
      if (entry.failedAt !== undefined && isFresh(entry.failedAt, RETRY_SECONDS, clock)) continue;
      if (entry.followed) void this.#fetch(entry);
    }
  }

  linkUp(): void {
    for (const entry of this.#entries.values()) entry.failedAt = undefined;
    this.refresh();
  }

  #usable({ held }: Entry): Copy | undefined {
    if (!held) return undefined;
    const { copyLifetime } = this.core.settings.authorization;
    const seconds = held.copy === UNUSABLE ? Math.min(RETRY_SECONDS, copyLifetime) : copyLifetime;
    return isFresh(held.at, seconds, this.core.clock) ? held.copy : undefined;
  }

  #open(address: string): Entry | undefined {
    const server =
      address.startsWith('/') && address.length <= LONGEST_ADDRESS ? this.servers.find(address) : undefined;
    if (!server?.address || server.address.local) return undefined;
    if (this.#entries.size >= MOST_COPIES) this.#evict();
    const { host } = server.address;
    const name = host === this.servers.upstream ? this.core.settings.upstream?.name : undefined;
    const entry = { address, server, home: homeAt(host, name), followed: false, usedAt: 0 };
    this.#entries.set(address, entry);
    return entry;
  }

  /** Links to nothing go first, so that a flood of them does not push out the copies that work offline. */
  #evict(): void {
    const entries = [...this.#entries.values()];
    const idle = entries.filter(({ followed }) => !followed);
    const entry = (idle.length > 0 ? idle : entries).reduce((least, each) =>
      each.usedAt < least.usedAt ? each : least,
    );
    this.#entries.delete(entry.address);
    this.#follow(entry, false);
  }

  #follow(entry: Entry, followed: boolean): void {
    if (entry.followed === followed) return;
    entry.followed = followed;
    const save = (): void =>
      followed ? this.#followed.put(entry.address, true) : this.#followed.remove(entry.address);
    // Not inside the write that a decision may be part of. The store reports its own failure.
    Promise.resolve()
      .then(() => this.core.store.write(save))
      .catch(() => undefined);
  }

  #fetch(entry: Entry): Promise<void> | undefined {
    if (!entry.fetching && this.consultations.admit('copies')) {
      // A decision may be part of a write, so the sending starts after it.
      entry.fetching = Promise.resolve()
        .then(() => this.#renew(entry))
        .finally(() => (entry.fetching = undefined));
    }
    return entry.fetching;
  }

  async #renew(entry: Entry): Promise<void> {
    const { clock, logger } = this.core;
    const at = clock.now();
    try {
      const response = await this.servers.send(entry.server, { op: Operation.retrieve });
      if (!isSuccess(response.rsc) && !GONE.has(response.rsc)) throw new Error(`it answered ${response.rsc}`);
      entry.held = { copy: this.#copyOf(response, entry), at };
      entry.failedAt = undefined;
      this.#follow(entry, entry.held.copy !== UNUSABLE && this.#entries.get(entry.address) === entry);
    } catch (error) {
      entry.failedAt = clock.now();
      logger.debug(
        { address: entry.server.name, cause: messageOf(error) },
        'a policy or group could not be fetched',
      );
    }
  }

  #copyOf({ rsc, pc }: ResponsePrimitive, entry: Entry): Copy {
    const content: Fields = isSuccess(rsc) && isFields(pc) ? pc : {};
    const { 'm2m:acp': policy, 'm2m:grp': group } = content;
    if (isFields(group)) return { kind: 'group', roster: readRoster(textsOf(group.mid), entry.home) };
    if (!isFields(policy)) return UNUSABLE;
    const source = (list: 'pv' | 'pvs'): Source => {
      const acr = rulesIn(policy[list]).flatMap((rule) => this.#import(rule, entry));
      return foreignSource(entry.server.name, compilePolicy({ acr }, this.core.home), list);
    };
    return { kind: 'policy', pv: source('pv'), pvs: source('pvs') };
  }

  /** A rule that cannot be read matches nobody. The policy still exists, so the default one does not apply. */
  #import(written: Fields, { server, home }: Entry): Value[] {
    try {
      const rule = portable({ written, compiled: readRule(written, 0, home) }, home);
      readRule(rule, 0, this.core.home);
      return [rule];
    } catch (error) {
      this.core.logger.warn({ policy: server.name, cause: messageOf(error) }, 'a fetched rule is left out');
      return [];
    }
  }
}
