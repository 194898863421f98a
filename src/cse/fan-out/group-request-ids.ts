import { createHash } from 'node:crypto';
import { BoundedCache } from '../../util/bounded-cache.js';
import { RequestError } from '../../protocol/errors.js';
import type { Request } from '../../protocol/request.js';
import { Status } from '../../protocol/status.js';

const REMEMBERED = 4096;
const MEMORY_MS = 60_000;

export function repeated(): RequestError {
  return new RequestError(Status.groupRequestExists, 'this group request (gid) has already been here');
}

/** The group requests that others have lately sent here, so that none acts twice (TS-0004 clause 7.3.3.2). */
export class GroupRequestIdCache {
  readonly #until = new BoundedCache<string, number>(REMEMBERED);
  /** A request that is retried after a denial is not a repeat. */
  readonly #checked = new WeakSet<Request>();

  /** `identity` is made of the originator, the `gid` and the target. */
  requireFirst(request: Request, identity: string): void {
    if (this.#checked.has(request)) return;
    const key = createHash('sha256').update(identity).digest('base64');
    const now = performance.now();
    if ((this.#until.get(key) ?? 0) > now) throw repeated();
    this.#until.set(key, now + MEMORY_MS);
    this.#checked.add(request);
  }
}
