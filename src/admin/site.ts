import type { Appeals } from '../authority/appeals.js';
import type { Core } from '../cse/core.js';
import type { Outcome } from '../cse/cse.js';
import type { Transports } from '../cse/transports.js';
import type { Delivery } from '../delivery/delivery.js';
import type { Upstream } from '../upstream/upstream.js';
import type { AuditLog } from './audit.js';
import type { Traffic } from './decisions.js';

export interface Administered {
  readonly core: Core;
  readonly transports: Transports;
  readonly upstream: Upstream;
  readonly delivery: Delivery;
  readonly appeals: Appeals;
}

/** All that a command or a page may look at. */
export interface Site extends Administered {
  readonly audit: AuditLog;
  readonly traffic: Traffic;
  /** Each is told of every request. */
  readonly watchers: Set<(outcome: Outcome) => void>;
  /** Why the store counts as unwritable, if it does. */
  readonly writeFailure: () => string | undefined;
  /** By `performance.now()`. */
  readonly started: number;
}
