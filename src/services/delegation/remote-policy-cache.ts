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
import { cseIdentityOf, withAbsoluteIds, rulesIn } from '../../authorization/rule-translation.js';
import type { Server, AllowedServers } from './allowed-servers.js';

interface Entry {
  readonly address: string;
  readonly server: Server;
  readonly home: CseIdentity;
  /** The last answer. */
  cached?: { readonly state: RemotePolicyState; readonly at: number };
  failedAt?: number;
  fetching?: Promise<void>;
  /** Set once a fetch has found it. It is then refreshed in the background. */
  keepFresh: boolean;
  usedAt: number;
}

const MAX_ENTRIES = 256;
/** It must fit a key of the store, at three bytes to the character. */
const MAX_ADDRESS = 600;
/** For how long a failed fetch stands for "unreachable" before a request tries again. */
const RETRY_SECONDS = 5;
const GONE = new Set<number>([Status.notFound, Status.noPrivilege]);
/** The fetch was rate-limited, which is not the same as unreachable. */
const POSTPONED: RemotePolicyState = { kind: 'untried', fetched: Promise.resolve() };

export class RemotePolicyCache {
  readonly #entries = new Map<string, Entry>();
  /** The addresses to keep fresh. They are stored so that they are fetched again soon after a restart. */
  readonly #keepFresh: Table<string, true>;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'logger' | 'store' | 'clock'>,
    private readonly servers: AllowedServers,
    private readonly throttle: AuthorizationQueryThrottle,
  ) {
    this.#keepFresh = core.store.table('copies');
    for (const { key } of this.#keepFresh.entries({ limit: MAX_ENTRIES })) {
      const entry = this.#open(key);
      if (entry) entry.keepFresh = true;
    }
  }

  get count(): number {
    return [...this.#entries.values()].filter((entry) => (this.#freshState(entry) ?? UNUSABLE) !== UNUSABLE)
      .length;
  }

  lookUp(address: string): RemotePolicyState {
    const entry = this.#entries.get(address) ?? this.#open(address);
    if (!entry) return UNUSABLE;
    entry.usedAt = performance.now();
    const state = this.#freshState(entry);
    if (state) return state;
    if (entry.failedAt !== undefined && isFresh(entry.failedAt, RETRY_SECONDS, this.core.clock))
      return UNUSABLE;
    const fetched = this.#fetch(entry);
    return fetched ? { kind: 'untried', fetched } : POSTPONED;
  }

  /** Refreshes entries at half their lifetime, since a notification or a listing cannot wait for a fetch. */
  refresh(): void {
    const { settings, clock } = this.core;
    for (const entry of this.#entries.values()) {
      if (entry.cached && isFresh(entry.cached.at, settings.authorization.copyLifetime / 2, clock)) continue;
      if (entry.failedAt !== undefined && isFresh(entry.failedAt, RETRY_SECONDS, clock)) continue;
      if (entry.keepFresh) void this.#fetch(entry);
    }
  }

  linkUp(): void {
    for (const entry of this.#entries.values()) entry.failedAt = undefined;
    this.refresh();
  }

  #freshState({ cached }: Entry): RemotePolicyState | undefined {
    if (!cached) return undefined;
    const { copyLifetime } = this.core.settings.authorization;
    const seconds = cached.state === UNUSABLE ? Math.min(RETRY_SECONDS, copyLifetime) : copyLifetime;
    return isFresh(cached.at, seconds, this.core.clock) ? cached.state : undefined;
  }

  #open(address: string): Entry | undefined {
    const server =
      address.startsWith('/') && address.length <= MAX_ADDRESS ? this.servers.find(address) : undefined;
    if (!server?.address || server.address.local) return undefined;
    if (this.#entries.size >= MAX_ENTRIES) this.#evict();
    const { host } = server.address;
    const name = host === this.servers.upstream ? this.core.settings.upstream?.name : undefined;
    const entry = { address, server, home: cseIdentityOf(host, name), keepFresh: false, usedAt: 0 };
    this.#entries.set(address, entry);
    return entry;
  }

  /** Evicts addresses that were never found first, so that a flood of them cannot push out working entries. */
  #evict(): void {
    const entries = [...this.#entries.values()];
    const idle = entries.filter(({ keepFresh }) => !keepFresh);
    const entry = (idle.length > 0 ? idle : entries).reduce((least, each) =>
      each.usedAt < least.usedAt ? each : least,
    );
    this.#entries.delete(entry.address);
    this.#setKeepFresh(entry, false);
  }

  #setKeepFresh(entry: Entry, keepFresh: boolean): void {
    if (entry.keepFresh === keepFresh) return;
    entry.keepFresh = keepFresh;
    const save = (): void =>
      keepFresh ? this.#keepFresh.put(entry.address, true) : this.#keepFresh.remove(entry.address);
    // Deferred, because the decision may be running inside a write. The store reports its own failure.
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
      entry.cached = { state: this.#stateOf(response, entry), at };
      entry.failedAt = undefined;
      this.#setKeepFresh(
        entry,
        entry.cached.state !== UNUSABLE && this.#entries.get(entry.address) === entry,
      );
    } catch (error) {
      entry.failedAt = clock.now();
      logger.debug(
        { address: entry.server.name, cause: messageOf(error) },
        'a policy or group could not be fetched',
      );
    }
  }

  #stateOf({ rsc, pc }: ResponsePrimitive, entry: Entry): RemotePolicyState {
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
      const rule = withAbsoluteIds(
        { written, compiled: readRule(written, 0, home) },
        home,
        this.core.home.spId,
      );
      readRule(rule, 0, this.core.home);
      return [rule];
    } catch (error) {
      this.core.logger.warn({ policy: server.name, cause: messageOf(error) }, 'a fetched rule is left out');
      return [];
    }
  }
}
