import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Router } from '../cse/router.js';
import type { Transports } from '../cse/transports.js';
import type { Courier } from '../delivery/courier.js';
import { RequestError } from '../protocol/errors.js';
import { Status } from '../protocol/status.js';

export type Upstream = Feature & Router;

export function createUpstream(_core: Core, _transports: Transports, _courier: Courier): Upstream {
  return {
    start() {},
    async close() {},
    onLinkUp() {},
    send: () => Promise.reject(new RequestError(Status.unreachable, 'there is no route')),
  };
}
