// What the operator sees of a running gateway. Only the audit log and the counts are loaded at the start.
import type { ServerResponse } from 'node:http';
import type { Settings } from '../config/schema.js';
import type { Core } from '../cse/core.js';
import type { CompletedRequest } from '../cse/cse.js';
import type { Feature } from '../cse/feature.js';
import type { FleetAccess, RefusedConnection } from '../protocol/binding.js';
import { AuditLog, FLUSH_MS } from './audit.js';
import type { ReloadResult } from './command-schemas.js';
import { commandsOf } from './command-table.js';
import type { AdminContext, GatewayParts } from './context.js';
import type { ControlCommands } from './control.js';
import { LastSeen, SAVE_MS } from './devices/last-seen.js';
import { asRequest, noTraffic, outcomeClassOf } from './request-outcomes.js';
import { RecentRequests } from './recent-requests.js';

export interface Admin extends Feature {
  readonly audit: AuditLog;
  readonly commands: ControlCommands;
  onRequest(completed: CompletedRequest): void;
  onRefusedConnection(refusal: RefusedConnection): void;
  /** For the listeners of an IN-CSE. */
  fleetAccess(): Promise<FleetAccess>;
  readonly reload: (settings: Settings) => Promise<ReloadResult>;
  page(name: 'health' | 'metrics', response: ServerResponse): void;
}

const READER_CHECK_MS = 5000;
const RELAPSE_MS = 60_000;

export function createAdmin(parts: GatewayParts): Admin {
  const { core } = parts;
  const audit = new AuditLog(core);
  const context: AdminContext = {
    ...parts,
    audit,
    traffic: noTraffic(),
    refusedConnections: { coap: 0, mqtt: 0, http: 0 },
    recentRequests: new RecentRequests(),
    lastSeen: new LastSeen(core),
    watchers: new Set(),
    writeFailure: steadyFailureOf(core.store),
    started: performance.now(),
  };
  const { traffic, watchers, writeFailure, lastSeen } = context;
  const onRequest: Admin['onRequest'] = (outcome) => {
    const ending = outcomeClassOf(outcome.response.rsc);
    traffic[outcome.peer.via][ending]++;
    // It must see the failures and recoveries between two looks at the health.
    writeFailure();
    if (ending === 'refused' || outcome.call?.caller.originator.admin)
      audit.countRequest(outcome, ending === 'refused');
    context.recentRequests.add(outcome);
    lastSeen.onRequest(outcome);
    if (watchers.size > 0) for (const watcher of watchers) watcher(outcome);
  };
  const onRefusedConnection: Admin['onRefusedConnection'] = (refusal) => {
    context.refusedConnections[refusal.via]++;
    onRequest(asRequest(refusal));
  };

  const timers: NodeJS.Timeout[] = [];
  return {
    audit,
    onRequest,
    onRefusedConnection,
    fleetAccess: async () =>
      (await import('./enrolment/fleet-access.js')).createFleetAccess(context, onRefusedConnection),
    commands: commandsOf(context),
    reload: async (settings) => (await import('./reload.js')).reload(context, settings),
    page(name, response) {
      import('./health-metrics-routes.js')
        .then(({ servePage }) => servePage(context, name, response))
        .catch((error: unknown) => {
          core.logger.error({ error }, `the ${name} page failed`);
          response.writeHead(500).end();
        });
    },
    start() {
      timers.push(setInterval(() => void audit.flush(), FLUSH_MS).unref());
      timers.push(setInterval(() => void lastSeen.save(), SAVE_MS).unref());
      timers.push(setInterval(() => core.store.dropDeadReaders(), READER_CHECK_MS).unref());
    },
    async close() {
      timers.forEach(clearInterval);
      await Promise.all([audit.flush(), lastSeen.save()]);
    },
  };
}

/**
 * On a nearly full disk, small writes succeed between large ones that fail. So a failure that comes back soon after a
 * recovery stands until there has been none for a while.
 */
export function steadyFailureOf(
  store: Pick<Core['store'], 'failure'>,
  now = () => performance.now(),
): AdminContext['writeFailure'] {
  let last: { cause: string; at: number; recovered: boolean; relapsed: boolean } | undefined;
  return () => {
    if (last && now() - last.at >= RELAPSE_MS) last = undefined;
    if (store.failure !== undefined) {
      const relapsed = last !== undefined && (last.recovered || last.relapsed);
      last = { cause: store.failure, at: now(), recovered: false, relapsed };
    } else if (last) last.recovered = true;
    return store.failure ?? (last?.relapsed ? last.cause : undefined);
  };
}
