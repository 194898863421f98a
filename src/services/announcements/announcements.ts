// Builds the parts of announcement and replication. gateway.ts connects them.
import type { Core } from '../../cse/core.js';
import { Subtrees } from '../../resources/subtrees.js';
import { AnnouncementAddresses } from './addresses.js';
import { AnnouncedCopies } from './announced-copies.js';
import { Announcer } from './announcer.js';
import type { Registrar } from './client.js';
import { ReplicaHost } from './replicas/replica-host.js';
import { Replicator } from './replicator.js';

export interface Announcements {
  /** Undefined on a CSE that has no upstream. */
  readonly addresses: AnnouncementAddresses | undefined;
  /** Those of `upstream.replicate`. */
  readonly subtrees: Subtrees;
  readonly copies: AnnouncedCopies;
  readonly announcer: Announcer;
  readonly replicator: Replicator;
  readonly host: ReplicaHost;
}

export function createAnnouncements(core: Omit<Core, 'cse'>, registrar: Registrar): Announcements {
  const { upstream } = core.settings;
  const addresses = upstream && new AnnouncementAddresses(upstream, core.home);
  const copies = new AnnouncedCopies(core);
  const replicator = new Replicator(core, copies, addresses, registrar);
  return {
    addresses,
    copies,
    replicator,
    subtrees: new Subtrees(core.tree, upstream?.replicate ?? []),
    announcer: new Announcer(core, copies, replicator),
    host: new ReplicaHost(core),
  };
}
