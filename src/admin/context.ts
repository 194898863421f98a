import type { TrustedIssuers } from '../authorization/tokens/trusted-issuers.js';
import type { Core } from '../cse/core.js';
import type { CompletedRequest } from '../cse/cse.js';
import type { Transports } from '../cse/transports.js';
import type { UplinkSessions } from '../network/batching/uplink-sessions.js';
import type { Outbox } from '../network/outbox/outbox.js';
import type { CseRouter } from '../network/routing/cse-router.js';
import type { Announcements } from '../services/announcements/announcements.js';
import type { ServerCertificates } from '../protocol/binding.js';
import type { BindingName } from '../protocol/schemes.js';
import type { Delegation } from '../services/delegation/delegation.js';
import type { FleetView } from '../services/fleet/roster/fleet-view.js';
import type { PostgresqlSink } from '../services/postgresql/sink.js';
import type { AuditLog } from './audit.js';
import type { LastSeen } from './devices/last-seen.js';
import type { Traffic } from './request-outcomes.js';
import type { RecentRequests } from './recent-requests.js';

export interface GatewayParts {
  readonly core: Core;
  readonly transports: Transports;
  readonly upstream: CseRouter;
  readonly outbox: Outbox;
  readonly announcements: Announcements;
  /** Undefined while `postgresql` is not set. */
  readonly sink: PostgresqlSink | undefined;
  readonly sessions: UplinkSessions;
  /** Only at an IN-CSE. */
  readonly fleetView: FleetView | undefined;
  readonly delegation: Delegation;
  readonly issuers: TrustedIssuers;
  /** Those of the TLS listeners, which follow a change of its members. */
  readonly certificates: ServerCertificates;
}

/** All that a command or a page may look at. */
export interface AdminContext extends GatewayParts {
  readonly audit: AuditLog;
  readonly traffic: Traffic;
  /** The handshakes and logins that were refused since the start. */
  readonly refusedConnections: Record<BindingName, number>;
  readonly recentRequests: RecentRequests;
  readonly lastSeen: LastSeen;
  /** Each is told of every request. */
  readonly watchers: Set<(outcome: CompletedRequest) => void>;
  /** Why the store counts as unwritable, if it does. */
  readonly writeFailure: () => string | undefined;
  /** By `performance.now()`. */
  readonly started: number;
}
