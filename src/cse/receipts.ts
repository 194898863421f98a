// Remembers the bestEffort writes that other CSEs have sent, so that one whose answer was lost does not act twice.
import { hash } from 'node:crypto';
import { onceTokenOf } from '../protocol/forwarded-id.js';
import { Status } from '../protocol/status.js';
import type { Store } from '../store/store.js';
import type { Table } from '../store/table.js';
import { RequestError } from '../util/request-error.js';
import { asString, getOwn } from '../util/value.js';
import type { Reply, RequestContext } from './request-context.js';

const MAX_RECEIPTS = 65_536;
const SUCCESS: Readonly<Record<string, number>> = {
  create: Status.created,
  update: Status.updated,
  delete: Status.deleted,
};

export class Receipts {
  /** Each receipt is here twice: as its key, and as its number, which leads to the key. Numbers sort first. */
  readonly #table: Table<number | string, string | true>;

  constructor(
    store: Store,
    private readonly capacity = MAX_RECEIPTS,
  ) {
    this.#table = store.table('receipts');
  }

  /** The answer to a write that has been carried out before. It has no content, so it needs no authorization. */
  answerIfRepeated(call: RequestContext): Reply | undefined {
    const key = keyOf(call);
    const rsc =
      key !== undefined && this.#table.get(key) ? getOwn(SUCCESS, call.request.operation) : undefined;
    return rsc === undefined ? undefined : { rsc };
  }

  /** Inside the request's write. It throws if a repeat was under way at the same time, and its sender tries again. */
  record(call: RequestContext): void {
    const key = keyOf(call);
    if (key === undefined) return;
    if (this.#table.get(key))
      throw new RequestError(Status.requestTimeout, 'an earlier attempt has just been carried out');
    const number =
      Number(this.#table.first({ start: Number.MAX_SAFE_INTEGER, end: 0, reverse: true })?.key ?? 0) + 1;
    this.#table.put(key, true);
    this.#table.put(number, key);
    const oldest = this.#table.get(number - this.capacity);
    if (typeof oldest !== 'string') return;
    this.#table.remove(oldest);
    this.#table.remove(number - this.capacity);
  }
}

/** The members of a group share a token, and differ in their target. */
function keyOf({ request, caller }: RequestContext): string | undefined {
  const { id, operation, primitive } = request;
  const token = primitive.ec === undefined ? undefined : onceTokenOf(id);
  if (token === undefined || !getOwn(SUCCESS, operation)) return undefined;
  const parts = [caller.originator.id, token, operation, asString(primitive.to)];
  return hash('sha256', JSON.stringify(parts), 'base64url').slice(0, 22);
}
