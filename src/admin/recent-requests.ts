// The latest distinct requests, kept in memory so that a change of policies can be tried on them.
import type { Caller } from '../authorization/types.js';
import type { CompletedRequest } from '../cse/cse.js';
import type { PrivilegeName, ResourceKind } from '../policy/types.js';
import { isSuccess, Status } from '../protocol/status.js';
import { asNumber, asString, isFields } from '../util/value.js';

export interface RecentRequest {
  caller: Caller;
  readonly operation: PrivilegeName;
  readonly to: string;
  readonly child: ResourceKind | undefined;
  /** Those that the first of its kind carried or named. No value is kept. */
  readonly attributes: readonly string[] | undefined;
  count: number;
}

export const MAX_RECENT_REQUESTS = 1000;
/** Of an address and attribute names together. It bounds the memory. */
const MAX_TEXT = 400;
/** The list is renewed at most once in this time. A large site would otherwise pay for an entry with each request. */
const RENEWAL_MS = 10_000;

export class RecentRequests {
  readonly #requests = new Map<string, RecentRequest>();
  #renewal = { since: -Infinity, replaced: 0 };

  /** Oldest first. */
  all(): RecentRequest[] {
    return [...this.#requests.values()];
  }

  /** Keeps those that the rules have decided. Repeats of one request take one place. */
  add({ primitive, call, response }: CompletedRequest): void {
    if (!call?.request.to.local || call.caller.originator.admin) return;
    if (!isSuccess(response.rsc) && response.rsc !== Status.noPrivilege) return;
    const { operation, resourceType, content, named } = call.request;
    const { originator, circumstances, time } = call.caller;
    const caller = { originator, circumstances, time };
    const to = asString(primitive.to) ?? '';
    const key = `${originator.from} ${operation} ${resourceType} ${circumstances.address} ${to}`;
    const known = this.#requests.get(key);
    if (known) {
      known.caller = caller;
      known.count++;
      return;
    }
    if (this.#requests.size === MAX_RECENT_REQUESTS && !this.#mayReplace()) return;

    const writes = operation === 'create' || operation === 'update';
    const [root] = writes && isFields(content) ? Object.values(content) : [];
    const given = isFields(root) ? root : undefined;
    const attributes = given ? Object.keys(given) : named;
    if (key.length + (attributes?.join().length ?? 0) > MAX_TEXT) return;
    const specialization = asString(given?.cnd)?.slice(0, MAX_TEXT) ?? asNumber(given?.mgd);
    const child = operation === 'create' && resourceType ? { type: resourceType, specialization } : undefined;
    this.#requests.set(key, { caller, operation, to, child, attributes, count: 1 });
    if (this.#requests.size > MAX_RECENT_REQUESTS)
      this.#requests.delete(this.#requests.keys().next().value ?? '');
  }

  #mayReplace(): boolean {
    const now = performance.now();
    if (now - this.#renewal.since >= RENEWAL_MS) this.#renewal = { since: now, replaced: 0 };
    return this.#renewal.replaced++ < MAX_RECENT_REQUESTS;
  }
}
