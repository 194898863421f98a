// Connects the parts of a gateway. Every list here runs in the order written.
import { type Admin, createAdmin } from './admin/admin.js';
import { uplinkStatusOf } from './admin/backlog.js';
import { RolloutSource, RolloutTarget } from './admin/rollout/rollout.js';
import { RateLimiter } from './authentication/rate-limit.js';
import { tokenHooks } from './authorization/tokens/token-hooks.js';
import { DialectLayer } from './compatibility/dialect-layer.js';
import { strictChecks } from './compatibility/strict.js';
import type { Settings } from './config/schema.js';
import type { Core } from './cse/core.js';
import { Cse, type Forward } from './cse/cse.js';
import { Discovery } from './cse/discovery/discovery.js';
import { FanOut } from './cse/fan-out/fan-out.js';
import type { Feature } from './cse/feature.js';
import { requireKnownCriteria } from './cse/known-criteria.js';
import type { Transports } from './cse/transports.js';
import { promptRoute } from './network/batching/prompt.js';
import { RequestReceiver, REQUESTS } from './network/batching/request-receiver.js';
import { retargeting } from './network/retargeting.js';
import {
  deregistrationNoticeRoute,
  sendDeregistrationNotices,
} from './network/routing/deregistration-notice.js';
import { AUTHENTICATED_SHARE, UNAUTHENTICATED_SHARE } from './network/store-and-forward.js';
import { createParts, type Parts } from './parts.js';
import type { ServerCertificates } from './protocol/binding.js';
import { messageOf } from './protocol/errors.js';
import { absoluteId } from './protocol/identifiers.js';
import type { Logger } from './protocol/logger.js';
import type { TimeSource } from './protocol/time.js';
import { defaultBoundHooks } from './resources/default-bound.js';
import { DamagedInstanceTask } from './resources/maintenance/damaged-instances.js';
import { ExpiryTask } from './resources/maintenance/expiry.js';
import { absentMemberHooks } from './resources/maintenance/group-member-cleanup.js';
import type { MaintenanceTask } from './resources/maintenance/task.js';
import { StorageQuota } from './resources/storage-quota.js';
import { accessControlPolicyHooks } from './resources/types/access-control-policy.js';
import { cseBaseHooks } from './resources/types/cse-base.js';
import { flexContainerInstanceHooks } from './resources/types/flex-container-instance.js';
import { flexContainerHooks } from './resources/types/flex-container.js';
import { groupHooks } from './resources/types/group.js';
import { RESOURCE_TYPES } from './resources/types/index.js';
import { remoteCseHooks } from './resources/types/remote-cse.js';
import { timeSeriesInstanceHooks } from './resources/types/time-series-instance.js';
import { announceableHooks, announcerMayRetrieve } from './services/announcements/announce-attributes.js';
import { UPLINK } from './services/announcements/announced-copies.js';
import {
  announcementCleanup,
  checkCseBaseAnncName,
  originalResourceRoute,
} from './services/announcements/hosting.js';
import { checkFleetNames } from './services/fleet/bootstrap.js';
import { AuthorizationRequestHandler } from './services/fleet/request-handler.js';
import { DeferredRequests } from './services/requests/deferred-requests.js';
import { RESULT } from './services/requests/result-sender.js';
import { NOTIFICATION } from './services/subscriptions/notification-sender.js';
import { subscriptionHooks } from './services/subscriptions/subscription-hooks.js';
import type { Store } from './store/store.js';

export function connect(
  parts: Parts,
  transports: Transports,
  certificates: ServerCertificates = {},
): { core: Core; admin: Admin; deferred: Feature; rollout: [RolloutSource, RolloutTarget] } {
  const { core: base, router, outbox, outbound, delegation, storeAndForward, sender } = parts;
  const { announcements, sessions, batchEndpoint, fleetView } = parts;
  const roster = fleetView ? [fleetView.roster] : [];
  const { replicator, host } = announcements;
  const { settings, home, typeRegistry, enforcer } = base;
  const { role } = settings.cse;
  const isStrict = settings.compatibility.dialect === 'strict';
  const onInCse = <T>(part: T): T[] => (role === 'in' ? [part] : []);
  const forward: Forward = (call) => storeAndForward.forward(call);
  const storage = new StorageQuota(base, settings.storage, base.logger);
  const rates = new RateLimiter(settings.limits);
  const deferred = new DeferredRequests(base, {
    outbox,
    outbound,
    router,
    resume: (...request) => cse.resume(...request),
  });

  const cse: Cse = new Cse({
    enforcer,
    logger: base.logger,
    discovery: new Discovery(enforcer, settings.limits.results, isStrict),
    admitPeer: (peer) => rates.tryAcquire(peer),
    checkFrom: base.authentication.checkFrom,
    forward,
    defer: (call, deferral) => deferred.accept(call, deferral),
    routes: [
      ...(isStrict ? [strictChecks] : []),
      new FanOut(enforcer, (call) => cse.serve(call), settings.limits.results),
      requireKnownCriteria(typeRegistry),
      retargeting(base, outbound),
      deregistrationNoticeRoute(() => router.checkRegistration()),
      promptRoute(base, () => sessions.reportSoon()),
      parts.polling,
      deferred.route,
      batchEndpoint,
      ...onInCse(originalResourceRoute(base, forward)),
      ...onInCse(new AuthorizationRequestHandler(base, parts.validator)),
    ],
    updateInterceptor: (update) => parts.blockingUpdates.around(update),
    onCredentials: (call, serve) => delegation.fallback.serveWithCredentials(call, serve),
    onAccessDenied: (call, denial, retry) => delegation.fallback.authorizeAfterDenial(call, denial, retry),
    requestListeners: [
      parts.monitor,
      parts.waking,
      replicator,
      ...roster,
      { onRequest: (completed) => admin.onRequest(completed) },
    ],
  });
  const core = { ...base, cse };
  const admin = createAdmin({
    core,
    transports,
    upstream: router,
    outbox,
    announcements,
    sink: parts.sink,
    sessions,
    fleetView,
    delegation,
    issuers: parts.validator.issuers,
    certificates,
  });
  const rolloutParts = { core, audit: admin.audit, router, sessions, batchEndpoint, delegation };
  const rolloutSource = new RolloutSource(rolloutParts);
  const rolloutTarget = new RolloutTarget(rolloutParts);

  const upstreamId = settings.upstream && absoluteId(settings.upstream.id, home);
  typeRegistry.define(RESOURCE_TYPES[role], [
    cseBaseHooks(core, role, () => transports.listening()),
    accessControlPolicyHooks(core.rules, (draft, list, rules) =>
      core.authorizer.references.onWrite(draft, list, rules),
    ),
    groupHooks(typeRegistry, parts.remoteMembers.fits),
    parts.remoteMembers.hooks,
    absentMemberHooks,
    tokenHooks(parts.validator.issuers),
    flexContainerHooks(parts.specializations),
    flexContainerInstanceHooks(typeRegistry, core.tree),
    timeSeriesInstanceHooks(core.records),
    ...defaultBoundHooks(settings.storage.defaultMaxInstances),
    remoteCseHooks(upstreamId, (draft) => router.registrees.checkClaims(draft)),
    subscriptionHooks(core, parts.subscriberAccess, parts.verifier, parts.notificationStats),
    ...announceableHooks(announcements.addresses, announcements.subtrees),
  ]);

  core.writer.connect({
    checks: [
      ...onInCse(checkCseBaseAnncName),
      announcerMayRetrieve(core),
      (change) => delegation.grantStore.checkChange(change),
      ...onInCse(checkFleetNames),
      (change) => deferred.checkChange(change),
      (change) => storage.checkChange(change),
    ],
    listeners: [
      parts.missingData,
      parts.groupCleanup,
      core.rules,
      core.authorizer.grants,
      core.authorizer.accessChanges,
      parts.observers,
      ...(parts.plainValues ? [parts.plainValues] : []),
      router.registrees,
      router,
      sendDeregistrationNotices(core, transports),
      batchEndpoint,
      ...roster,
      ...onInCse(announcementCleanup(core)),
      ...onInCse(host),
      parts.schedules,
      parts.uplinkSchedule,
      parts.timing,
      parts.notificationStats,
      parts.notifier,
      parts.monitor,
      parts.polling,
      parts.waking,
      deferred,
      announcements.announcer,
      ...(parts.sink ? [parts.sink] : []),
      parts.validator.index,
      delegation.grantStore,
      ...onInCse(rolloutSource),
      rolloutTarget,
      admin.audit,
    ],
  });

  outbox.connect({
    handlers: {
      [NOTIFICATION]: (...delivery) => sender.deliver(...delivery),
      [RESULT]: (_, message) => deferred.sender.deliver(message),
      [AUTHENTICATED_SHARE.kind]: (_, ...delivery) => storeAndForward.deliver(...delivery),
      [UNAUTHENTICATED_SHARE.kind]: (_, ...delivery) => storeAndForward.deliver(...delivery),
    },
  });

  const requestReceiver = new RequestReceiver(cse);
  batchEndpoint.connect({
    handlers: {
      [REQUESTS]: (...batch) => requestReceiver.receive(...batch),
      ...(role === 'in' && { ...host.handlers, ...rolloutSource.handlers }),
    },
    onSession: (...event) => fleetView?.roster.onSession(...event),
    arbiter: fleetView?.arbiter,
    hasNews: (gateway, session) => rolloutSource.hasNews(gateway, session),
  });

  core.backlog.cursorsOf(UPLINK).listener = replicator;
  if (parts.sink) parts.sink.cursors.listener = parts.sink;
  sessions.connect({
    status: [() => uplinkStatusOf(outbox, replicator), () => rolloutTarget.status()],
    sessionListeners: [
      (session) => replicator.onSession(session),
      () => outbox.retry(),
      (session) => rolloutTarget.onSession(session),
    ],
    onNews: () => rolloutTarget.wake(),
  });

  router.connect({
    linkListeners: [
      parts.grace.onLink,
      (link) => link !== 'registree' && sessions.restart(),
      () => outbox.retry(),
      () => parts.policyCache.linkUp(),
      () => parts.remoteMembers.recheck(),
    ],
  });
  return { core, admin, deferred, rollout: [rolloutSource, rolloutTarget] };
}

export function dialectLayerOf(
  { router, observers, outbox }: Parts,
  { settings, home, tree, typeRegistry, clock, cse }: Core,
): DialectLayer {
  const upstreamId = settings.upstream && absoluteId(settings.upstream.id, home);
  const knowsCse = (id: string): boolean =>
    id === upstreamId || (router.registrees.get(id) ?? router.registrees.above(id)) !== undefined;
  return new DialectLayer(
    settings.compatibility,
    { tree, typeRegistry, knowsCse },
    { handler: cse, watcher: observers, clock, outbox },
  );
}

export function maintenanceTasksOf({ core, missingData, groupCleanup, sink }: Parts): MaintenanceTask[] {
  const damagedInstances = new DamagedInstanceTask(core.store, core.records, core.backlog);
  core.records.instances.rows.onDamage((key) => damagedInstances.note(key));
  return [
    damagedInstances,
    new ExpiryTask(core.records, core.writer, core.clock),
    missingData,
    groupCleanup,
    ...(sink?.window ? [sink.window] : []),
    core.backlog,
    core.rules,
  ];
}

/** In the order of their start. They close in reverse. */
export function featuresOf(parts: Parts): Feature[] {
  const {
    announcements,
    sessions,
    router,
    notificationStats,
    outbox,
    polling,
    notifier,
    monitor,
    delegation,
  } = parts;
  return [
    ...(parts.fleetView ? [parts.fleetView.roster, parts.fleetView.arbiter] : []),
    parts.remoteMembers,
    ...(parts.sink ? [parts.sink] : []),
    announcements.replicator,
    parts.uplinkSchedule,
    router,
    sessions,
    notificationStats,
    outbox,
    polling,
    notifier.batches,
    monitor,
    delegation,
  ];
}

/** For `postern import` and benchmarks: a gateway whose parts are connected, but never started. */
export async function openOffline(
  store: Store,
  settings: Settings,
  logger: Logger,
  time?: TimeSource,
): Promise<Core> {
  const offline = (): Promise<never> => Promise.reject(new Error('an import sends nothing'));
  const client = { send: offline, close: async () => {} };
  const transports = { client, broker: () => undefined, listening: () => [], dialUplink: offline };
  return connect(await createParts(store, settings, logger, transports, time), transports).core;
}

/** Why DTLS cannot be served here, if it cannot. */
export async function dtlsProblem(): Promise<string | undefined> {
  return import('../bindings/coap/dtls/addon.js')
    .then(({ loadAddon }) => loadAddon())
    .then(() => undefined, messageOf);
}

// The rest of the source reaches the bindings through these.
export type { Pages } from '../bindings/http/server.js';
export { BINDINGS, createClient } from '../bindings/index.js';
export type { MqttBinding } from '../bindings/mqtt/endpoint.js';
export const loadUplink = (): Promise<typeof import('../bindings/mqtt/uplink.js')> =>
  import('../bindings/mqtt/uplink.js');
