// Fetches the policies and groups that live on another CSE, and keeps each for `authorization.copyLifetime`.
import { type RemotePolicyState, UNREACHABLE, UNUSABLE } from '../../authorization/remote-policy-lookup.js';
import { cseIdentityOf } from '../../authorization/rule-translation.js';
import type { Core } from '../../cse/core.js';
import { messageOf } from '../../protocol/errors.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import { Operation } from '../../protocol/primitive.js';
import { isSuccess, Status } from '../../protocol/status.js';
import type { Table } from '../../store/table.js';
import { isFields } from '../../util/value.js';
import type { AllowedServers, Server } from './allowed-servers.js';
import { type AuthorizationQueryThrottle, isFresh } from './query-throttle.js';
import { compileCopy, type RemoteCopy, type StoredCopy } from './remote-policy-copy.js';

interface Entry {
  readonly address: string;
  readonly server: Server;
  readonly home: CseIdentity;
  copy?: RemoteCopy;
  /** When a fetch last brought no copy. */
  failedAt?: number;
  fetching?: Promise<void>;
  /** Set once a fetch has found it, until one shows that it is deleted. It is then renewed in the background. */
  wasFound: boolean;
  usedAt: number;
}

const MAX_ENTRIES = 256;
/** An address has endless spellings, since its domain ignores letter case. */
const MAX_SPELLINGS = 4;
/** It must fit a key of the store, at three bytes to the character. */
const MAX_ADDRESS = 600;
/** The pause after a fetch that brought no copy. */
const RETRY_SECONDS = 5;
/** However long a copy may be used offline, a change to its original arrives within five minutes online. */
const MAX_RENEWAL_SECONDS = 270;
/** The fetch was rate-limited, which is not the same as unreachable. */
const POSTPONED: RemotePolicyState = { kind: 'untried', fetched: Promise.resolve() };

export class RemotePolicyCache {
  readonly #entries = new Map<string, Entry>();
  /** All that was found, by address. `true` stands for one of which there is no copy. */
  readonly #stored: Table<string, StoredCopy | true>;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'logger' | 'store' | 'clock'>,
    private readonly servers: AllowedServers,
    private readonly throttle: AuthorizationQueryThrottle,
  ) {
    this.#stored = core.store.table('copies');
    for (const { key } of this.#stored.entries({ limit: MAX_ENTRIES })) this.#open(key);
  }

  get count(): number {
    return [...this.#entries.values()].filter(({ copy }) => copy && this.#isInForce(copy)).length;
  }

  lookUp(address: string): RemotePolicyState {
    if (!address.startsWith('/') || address.length > MAX_ADDRESS) return UNUSABLE;
    const entry = this.#entries.get(address) ?? this.#open(address);
    if (!entry) return this.#stored.get(address) ? UNREACHABLE : UNUSABLE;
    entry.usedAt = performance.now();
    if (entry.copy && this.#isInForce(entry.copy)) return entry.copy.state;
    if (this.#hasJustFailed(entry)) return entry.wasFound ? UNREACHABLE : UNUSABLE;
    const fetched = this.#fetch(entry);
    return fetched ? { kind: 'untried', fetched } : POSTPONED;
  }

  /** Renews copies before they run out, since a notification or a listing cannot wait for a fetch. */
  refresh(): void {
    const { settings, clock } = this.core;
    const renewal = Math.min(settings.authorization.copyLifetime / 2, MAX_RENEWAL_SECONDS);
    for (const entry of this.#entries.values()) {
      const { copy } = entry;
      // One that has run out must not be in force again after a power cut. The store reports its own failure.
      if (copy && this.#endOf(copy) <= clock.now())
        clock.persistIfAfter(this.#endOf(copy)).catch(() => undefined);
      if (copy && isFresh(copy.at, renewal, clock)) continue;
      if (entry.wasFound && !this.#hasJustFailed(entry)) void this.#fetch(entry);
    }
  }

  linkUp(): void {
    for (const entry of this.#entries.values()) entry.failedAt = undefined;
    this.refresh();
  }

  #endOf({ at, expires }: RemoteCopy): number {
    return Math.min(at + this.core.settings.authorization.copyLifetime * 1000, expires);
  }

  /** One that is dated in the future came from a clock that ran ahead. */
  #isInForce(copy: RemoteCopy): boolean {
    const now = this.core.clock.now();
    return copy.at <= now && now < this.#endOf(copy);
  }

  #hasJustFailed({ failedAt }: Entry): boolean {
    return failedAt !== undefined && isFresh(failedAt, RETRY_SECONDS, this.core.clock);
  }

  #open(address: string): Entry | undefined {
    const server = this.servers.find(address);
    if (!server?.address || server.address.local) return undefined;
    if (this.#entries.size >= MAX_ENTRIES) this.#evict();
    const { host } = server.address;
    const home = cseIdentityOf(
      host,
      host === this.servers.upstream ? this.core.settings.upstream?.name : undefined,
    );
    const stored = this.#stored.get(address);
    const copy =
      typeof stored === 'object' ? compileCopy(this.core, stored, { name: server.name, home }) : undefined;
    const entry = { address, server, home, copy, wasFound: stored !== undefined, usedAt: 0 };
    this.#entries.set(address, entry);
    return entry;
  }

  /**
   * Evicts addresses that were never found first, so that a flood of them cannot push out working entries, and then
   * surplus spellings of one original. One that was found is no longer renewed, so only the fact that it was found stays.
   */
  #evict(): void {
    const entries = [...this.#entries.values()];
    const idle = entries.filter(({ wasFound }) => !wasFound);
    const entry = [idle, surplusOf(entries), entries]
      .find((some) => some.length > 0)
      ?.reduce((least, each) => (each.usedAt < least.usedAt ? each : least));
    if (!entry) return;
    this.#entries.delete(entry.address);
    // Deferred, because the decision may be running inside a write.
    if (entry.copy) queueMicrotask(() => void this.#save(entry.address, true));
  }

  #fetch(entry: Entry): Promise<void> | undefined {
    // Links that lead nowhere have a rate of their own, so they cannot hold up renewals.
    if (!entry.fetching && this.throttle.admit(entry.wasFound ? 'renewals' : 'copies')) {
      // A decision may be part of a write, so the sending starts after it.
      entry.fetching = Promise.resolve()
        .then(() => this.#renew(entry))
        .finally(() => (entry.fetching = undefined));
    }
    return entry.fetching;
  }

  async #renew(entry: Entry): Promise<void> {
    const { clock, logger } = this.core;
    const { address, server, home } = entry;
    const at = clock.now();
    try {
      const { rsc, pc } = await this.servers.send(server, { op: Operation.retrieve });
      if (rsc === Status.noPrivilege) return await this.#forget(entry, entry.wasFound);
      if (rsc === Status.notFound) return await this.#forget(entry, false);
      if (!isSuccess(rsc)) throw new Error(`it answered ${rsc}`);
      const stored = { at, content: isFields(pc) ? pc : {} };
      const copy = compileCopy(this.core, stored, { name: server.name, home });
      if (copy.state === UNUSABLE) return await this.#forget(entry, false);
      Object.assign(entry, { copy, wasFound: true, failedAt: this.#isInForce(copy) ? undefined : at });
      // After a power cut, the clock must not start before the date of the copy.
      await Promise.all([this.#save(address, stored), clock.persistIfAfter(at).catch(() => undefined)]);
    } catch (error) {
      entry.failedAt = clock.now();
      logger.debug(
        { address: server.name, cause: messageOf(error) },
        'a policy or group could not be fetched',
      );
    }
  }

  /** Ends the use of a copy. `mayExist` is for an original that the gateway is no longer allowed to read. */
  async #forget(entry: Entry, mayExist: boolean): Promise<void> {
    const hasChanged = entry.copy !== undefined || entry.wasFound !== mayExist;
    Object.assign(entry, { copy: undefined, wasFound: mayExist, failedAt: this.core.clock.now() });
    if (hasChanged) await this.#save(entry.address, mayExist || undefined);
  }

  /** The store reports its own failure. */
  #save(address: string, stored: StoredCopy | true | undefined): Promise<void> {
    const save = (): void => (stored ? this.#stored.put(address, stored) : this.#stored.remove(address));
    return this.core.store.write(save).catch(() => undefined);
  }
}

/** The entries that are not among the first `MAX_SPELLINGS` for their original. */
function surplusOf(entries: readonly Entry[]): Entry[] {
  const spellings = new Map<string, number>();
  return entries.filter(({ home, copy, address }) => {
    const original = `${home.id} ${copy?.id ?? address}`;
    const count = (spellings.get(original) ?? 0) + 1;
    spellings.set(original, count);
    return count > MAX_SPELLINGS;
  });
}
