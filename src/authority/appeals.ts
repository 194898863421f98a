import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Courier } from '../delivery/courier.js';
import type { Upstream } from '../upstream/upstream.js';

export type Appeals = Feature;

export function createAppeals(_core: Core, _upstream: Upstream, _courier: Courier): Appeals {
  return { start() {}, async close() {} };
}
