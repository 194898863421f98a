// operationMonitor (TS-0001 clause 9.6.8): who has tried what on a resource, with or without success.
import type { Core } from '../../cse/core.js';
import type { CompletedRequest } from '../../cse/cse.js';
import { Privilege } from '../../policy/types.js';
import { messageOf } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { Operation } from '../../protocol/primitive.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { type Fields, isFields, asNumber, asString } from '../../util/value.js';
import type { Change } from '../../resources/resource-writer.js';
import { findTarget } from '../../resources/resolve-target.js';
import type { Resource } from '../../store/resource.js';
import { prefixed, type Table } from '../../store/table.js';
import { Quota } from '../../util/quota.js';
import type { Attempt } from './queued-notification.js';

/** Attempts are collected for this long and written together. Anybody can cause them, so the excess is dropped. */
const BATCH_MS = 200;
const MAX_PENDING = { each: 16, total: 256 };

export function monitorsOf({ enc }: Readonly<Fields>): Fields[] {
  return isFields(enc) && Array.isArray(enc.om) ? enc.om.filter((each) => isFields(each)) : [];
}

export class OperationMonitor {
  readonly #table: Table<[watched: number, subscription: number], true>;
  /** While there are none, a request costs nothing here. */
  #hasMonitors: boolean;
  readonly #pending: { subscription: number; attempt: Attempt }[] = [];
  #quota = new Quota(MAX_PENDING);
  #timer: NodeJS.Timeout | undefined;

  /** `notify` is called inside a write. */
  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'logger' | 'store' | 'tree' | 'typeRegistry'>,
    private readonly notify: (subscription: Resource, attempt: Attempt) => void,
  ) {
    this.#table = core.store.table('subscription-monitors');
    this.#hasMonitors = this.#table.first() !== undefined;
  }

  onRequest(completed: CompletedRequest): void {
    try {
      if (this.#hasMonitors) this.#observe(completed);
    } catch (error) {
      this.#logFailure(error);
    }
  }

  async close(): Promise<void> {
    this.#hasMonitors = false;
    if (this.#timer) await this.#post();
  }

  onChange({ kind, resource }: Change): void {
    if (resource.type !== ResourceType.subscription) return;
    const key: [number, number] = [resource.parent, resource.serial];
    const monitors = (kind === 'created' || kind === 'updated') && monitorsOf(resource.attributes).length > 0;
    if (monitors === (this.#table.get(key) ?? false)) return;
    if (monitors) this.#table.put(key, true);
    else this.#table.remove(key);
    this.core.store.afterWrite(() => (this.#hasMonitors = this.#table.first() !== undefined));
  }

  #observe({ call }: CompletedRequest): void {
    const { tree, typeRegistry, home } = this.core;
    const target = call && findTarget(call.request.to, tree, typeRegistry);
    if (!target || target.virtual || target.alias) return;
    const { operation } = call.request;
    const { from, id } = call.caller.originator;
    const op = Operation[operation === 'discover' ? 'retrieve' : operation];
    const fits = ({ ops, or, org }: Fields): boolean => {
      const originator = asString(or ?? org);
      const isFrom =
        originator === undefined || (absoluteId(originator, home) ?? originator) === (id ?? from);
      // For the ACME CSE, `ops` is one operation and not a sum of privileges.
      if (this.core.settings.compatibility.dialect === 'acme') return isFrom && (ops ?? op) === op;
      return isFrom && ((asNumber(ops) ?? Privilege[operation]) & Privilege[operation]) !== 0;
    };
    const attempt = { op, or: from };
    for (const { key } of this.#table.entries(prefixed(target.resource.serial))) {
      if (monitorsOf(tree.at([key[1], 0])?.attributes ?? {}).some(fits)) this.#addPending(key[1], attempt);
    }
  }

  #addPending(subscription: number, attempt: Attempt): void {
    const [party, originator] = [String(subscription), `${subscription} ${attempt.or}`];
    if (!this.#quota.allows(party, originator)) return;
    this.#quota.take(party, 1, originator);
    this.#pending.push({ subscription, attempt });
    this.#timer ??= setTimeout(() => void this.#post(), BATCH_MS).unref();
  }

  async #post(): Promise<void> {
    const { store, tree } = this.core;
    clearTimeout(this.#timer);
    try {
      await store.write(() => {
        for (const { subscription: serial, attempt } of this.#take()) {
          const subscription = tree.at([serial, 0]);
          if (subscription) this.notify(subscription, attempt);
        }
      });
    } catch (error) {
      this.#take();
      this.#logFailure(error);
    }
  }

  #take(): { subscription: number; attempt: Attempt }[] {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#quota = new Quota(MAX_PENDING);
    return this.#pending.splice(0);
  }

  #logFailure(error: unknown): void {
    this.core.logger.debug({ cause: messageOf(error) }, 'a monitored operation goes unreported');
  }
}
