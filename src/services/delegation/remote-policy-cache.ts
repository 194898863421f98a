// Fetches the policies and groups that live on another CSE, and keeps each for `authorization.copyLifetime`.
import { externalPolicySource, type PolicySource } from '../../authorization/types.js';
import { type RemotePolicyState, UNUSABLE } from '../../authorization/remote-policy-lookup.js';
import { parseGroupMembers } from '../../authorization/group-members.js';
import type { Core } from '../../cse/core.js';
import { compilePolicy } from '../../policy/compile.js';
import { readRule } from '../../policy/rule.js';
import { messageOf } from '../../protocol/errors.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import { Operation, type ResponsePrimitive } from '../../protocol/primitive.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { type Fields, isFields, asStrings, type Value } from '../../protocol/value.js';
import type { Table } from '../../store/table.js';
import { type AuthorizationQueryThrottle, isFresh } from './query-throttle.js';
import { cseIdentityOf, withAbsoluteIds, rulesIn } from './rule-translation.js';
import type { Server, AllowedServers } from './allowed-servers.js';

interface Entry {
  readonly address: string;
  readonly server: Server;
  readonly home: CseIdentity;
  /** The last answer. */
  held?: { readonly copy: RemotePolicyState; readonly at: number };
  failedAt?: number;
  fetching?: Promise<void>;
  /** It has been there, so it is kept fresh. */
  keepFresh: boolean;
  usedAt: number;
}

const MAX_COPIES = 256;
/** It must fit a key of the store, at three bytes to the character. */
const MAX_ADDRESS = 600;
/** For how long a failed fetch stands for "unreachable" before a request tries again. */
const RETRY_SECONDS = 5;
const GONE = new Set<number>([Status.notFound, Status.noPrivilege]);
/** It could not be asked for yet, which is not the same as unreachable. */
const POSTPONED: RemotePolicyState = { kind: 'untried', fetched: Promise.resolve() };

export class RemotePolicyCache {
  readonly #entries = new Map<string, Entry>();
  /** The addresses that are keepFresh, so that their copies are back soon after a restart. */
  readonly #keepFresh: Table<string, true>;

  constructor(
    private readonly core: Core,
    private readonly servers: AllowedServers,
    private readonly throttle: AuthorizationQueryThrottle,
  ) {
    this.#keepFresh = core.store.table('copies');
    for (const { key } of this.#keepFresh.entries({ limit: MAX_COPIES })) {
      const entry = this.#open(key);
      if (entry) entry.keepFresh = true;
    }
  }

  get count(): number {
    return [...this.#entries.values()].filter((entry) => (this.#usable(entry) ?? UNUSABLE) !== UNUSABLE)
      .length;
  }

  lookUp(address: string): RemotePolicyState {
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
      if (entry.keepFresh) void this.#fetch(entry);
    }
  }

  linkUp(): void {
    for (const entry of this.#entries.values()) entry.failedAt = undefined;
    this.refresh();
  }

  #usable({ held }: Entry): RemotePolicyState | undefined {
    if (!held) return undefined;
    const { copyLifetime } = this.core.settings.authorization;
    const seconds = held.copy === UNUSABLE ? Math.min(RETRY_SECONDS, copyLifetime) : copyLifetime;
    return isFresh(held.at, seconds, this.core.clock) ? held.copy : undefined;
  }

  #open(address: string): Entry | undefined {
    const server =
      address.startsWith('/') && address.length <= MAX_ADDRESS ? this.servers.find(address) : undefined;
    if (!server?.address || server.address.local) return undefined;
    if (this.#entries.size >= MAX_COPIES) this.#evict();
    const { host } = server.address;
    const name = host === this.servers.upstream ? this.core.settings.upstream?.name : undefined;
    const entry = { address, server, home: cseIdentityOf(host, name), keepFresh: false, usedAt: 0 };
    this.#entries.set(address, entry);
    return entry;
  }

  /** Links to nothing go first, so that a flood of them does not push out the copies that work offline. */
  #evict(): void {
    const entries = [...this.#entries.values()];
    const idle = entries.filter(({ keepFresh }) => !keepFresh);
    const entry = (idle.length > 0 ? idle : entries).reduce((least, each) =>
      each.usedAt < least.usedAt ? each : least,
    );
    this.#entries.delete(entry.address);
    this.#follow(entry, false);
  }

  #follow(entry: Entry, keepFresh: boolean): void {
    if (entry.keepFresh === keepFresh) return;
    entry.keepFresh = keepFresh;
    const save = (): void =>
      keepFresh ? this.#keepFresh.put(entry.address, true) : this.#keepFresh.remove(entry.address);
    // Not inside the write that a decision may be part of. The store reports its own failure.
    Promise.resolve()
      .then(() => this.core.store.write(save))
      .catch(() => undefined);
  }

  #fetch(entry: Entry): Promise<void> | undefined {
    if (!entry.fetching && this.throttle.admit('copies')) {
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

  #copyOf({ rsc, pc }: ResponsePrimitive, entry: Entry): RemotePolicyState {
    const content: Fields = isSuccess(rsc) && isFields(pc) ? pc : {};
    const { 'm2m:acp': policy, 'm2m:grp': group } = content;
    if (isFields(group))
      return { kind: 'group', roster: parseGroupMembers(asStrings(group.mid), entry.home) };
    if (!isFields(policy)) return UNUSABLE;
    const source = (list: 'pv' | 'pvs'): PolicySource => {
      const acr = rulesIn(policy[list]).flatMap((rule) => this.#import(rule, entry));
      return externalPolicySource(entry.server.name, compilePolicy({ acr }, this.core.home), list);
    };
    return { kind: 'policy', pv: source('pv'), pvs: source('pvs') };
  }

  /** A rule that cannot be read matches nobody. The policy still exists, so the default one does not apply. */
  #import(written: Fields, { server, home }: Entry): Value[] {
    try {
      const rule = withAbsoluteIds({ written, compiled: readRule(written, 0, home) }, home);
      readRule(rule, 0, this.core.home);
      return [rule];
    } catch (error) {
      this.core.logger.warn({ policy: server.name, cause: messageOf(error) }, 'a fetched rule is left out');
      return [];
    }
  }
}
