// What the operator sees of a running gateway. Only the audit log and the counts are loaded at the start.
import type { ServerResponse } from 'node:http';
import type { Settings } from '../config/schema.js';
import type { Core } from '../cse/core.js';
import type { CompletedRequest } from '../cse/cse.js';
import type { Feature } from '../cse/feature.js';
import type { FleetAccess, RefusedConnection } from '../protocol/binding.js';
import { asString } from '../util/value.js';
import { AuditLog, FLUSH_MS } from './audit.js';
import type { BlockCommandName } from './block-commands.js';
import type { ReloadResult } from './command-schemas.js';
import type { AdminContext, GatewayParts } from './context.js';
import { credentialCommands } from './control-credentials.js';
import type { ControlCommand, ControlCommands } from './control.js';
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
  const site: AdminContext = {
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
  const { traffic, watchers, writeFailure, lastSeen } = site;
  const onRequest: Admin['onRequest'] = (outcome) => {
    const ending = outcomeClassOf(outcome.response.rsc);
    traffic[outcome.peer.via][ending]++;
    // It must see the failures and recoveries between two looks at the health.
    writeFailure();
    if (ending === 'refused' || outcome.call?.caller.originator.admin)
      audit.hear(outcome, ending === 'refused');
    site.recentRequests.add(outcome);
    lastSeen.onRequest(outcome);
    if (watchers.size > 0) for (const watcher of watchers) watcher(outcome);
  };
  const onRefusedConnection: Admin['onRefusedConnection'] = (refusal) => {
    site.refusedConnections[refusal.via]++;
    onRequest(asRequest(refusal));
  };

  const timers: NodeJS.Timeout[] = [];
  return {
    audit,
    onRequest,
    onRefusedConnection,
    fleetAccess: async () =>
      (await import('./enrolment/fleet-access.js')).createFleetAccess(site, onRefusedConnection),
    commands: commandsOf(site),
    reload: async (settings) => (await import('./reload.js')).reload(site, settings),
    page(name, response) {
      import('./health-metrics-routes.js')
        .then(({ servePage }) => servePage(site, name, response))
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

function commandsOf(site: AdminContext): ControlCommands {
  const { core, audit, delegation } = site;
  const credentials = credentialCommands(core.authentication.credentials);
  const noted =
    (action: 'add' | 'rotate' | 'remove'): ControlCommand =>
    async (input) => {
      const result = await credentials[`credential.${action}`](input);
      await audit.note('credential', action, asString(input.id) ?? '');
      return result;
    };
  const block =
    (name: BlockCommandName): ControlCommand =>
    async (input) => {
      const { runBlockCommand } = await import('./block-commands.js');
      const result = await runBlockCommand(
        name,
        input,
        core.authentication.credentials.blockList,
        core.settings,
      );
      await audit.note('credential', name.replace('.', ' '), result.value);
      return result;
    };
  return {
    ...delegation.commands,
    ...credentials,
    async 'grants.revoke'(input) {
      const result = await delegation.commands['grants.revoke'](input);
      // The grants' own entries name only the gateway, which removes them.
      await audit.note('admin', 'grants revoke', JSON.stringify(input));
      return result;
    },
    'credential.add': noted('add'),
    'credential.rotate': noted('rotate'),
    'credential.remove': noted('remove'),
    async 'device.add'(input) {
      const { addDevice } = await import('./devices/add.js');
      const device = await addDevice(core.authentication.credentials, core.settings, input);
      await audit.note('credential', 'device add', device.id);
      return device;
    },
    async 'device.import'(input) {
      const { importDevices } = await import('./devices/add.js');
      const result = await importDevices(core.authentication.credentials, core.settings, input);
      const ids = result.added.map(({ id }) => id);
      await audit.note('credential', 'device import', `${ids.length} added: ${ids.join(' ')}`);
      return result;
    },
    'device.list': async (input) => (await import('./devices/list.js')).listDevices(site, input),
    'device.remove': async (input) => (await import('./devices/remove.js')).removeDevice(site, input),
    'device.block': block('device.block'),
    'device.unblock': block('device.unblock'),
    'fleet.list': async (input) => (await import('./fleet/list.js')).listFleet(site, input),
    'fleet.add': async (input) => (await import('./enrolment/add-command.js')).addToFleet(site, input),
    'fleet.remove': async (input) => (await import('./enrolment/remove.js')).removeGateway(site, input),
    'token.revoke': block('token.revoke'),
    'token.reinstate': block('token.reinstate'),
    'certificate.revoke': block('certificate.revoke'),
    'certificate.reinstate': block('certificate.reinstate'),
    'outbox.list': async () => (await import('./outbox-commands.js')).listOutbox(site),
    'outbox.retry': async (input) => (await import('./outbox-commands.js')).retryOutbox(site, input),
    'outbox.purge': async (input) => (await import('./outbox-commands.js')).purgeOutbox(site, input),
    reload: async () => (await import('./reload.js')).reload(site, core.settings),
    status: async () => (await import('./status.js')).statusOf(site),
    request: async (input) => (await import('./commands.js')).request(site, input),
    audit: async (input) => (await import('./commands.js')).readAudit(site, input),
    'audit.note': async (input) => (await import('./commands.js')).auditAdminAction(site, input),
    'clock.accept': async () => (await import('./commands.js')).acceptClock(site),
    explain: async (input) => (await import('./explain.js')).explainRequest(site, input),
    'policy.apply': async (input) => (await import('./policies/apply.js')).applyPolicies(site, input),
    'policy.preview': async (input) => (await import('./policies/preview.js')).previewPolicies(site, input),
    'policy.who': async (input) => (await import('./policies/who.js')).reportAccess(site, input),
    readings: async (input, stream) =>
      (await import('./readings/stream.js')).streamReadings(site, input, stream),
    watch: async (input, stream) => (await import('./watch.js')).watch(site, input, stream),
  };
}
