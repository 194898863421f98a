// Builds the parts of a gateway, each after those that it uses. gateway.ts connects them.
import { openAuthentication } from './authentication/authentication.js';
import { Authorizer } from './authorization/authorizer.js';
import { PathOwners } from './authorization/path-owners.js';
import { AuthorValidity } from './authorization/author-validity.js';
import { TokenValidator } from './authorization/tokens/token-validator.js';
import { homeOf, type Settings } from './config/schema.js';
import { AccessEnforcer } from './cse/access-enforcer.js';
import { ObserveRegistry } from './cse/observe-registry.js';
import type { Transports } from './cse/transports.js';
import { BatchEndpoint } from './network/batching/batch-endpoint.js';
import { RequestBatcher } from './network/batching/request-batcher.js';
import { Standby } from './network/batching/standby.js';
import { UplinkSessions } from './network/batching/uplink-sessions.js';
import { OutboundClient } from './network/outbound-client.js';
import { Outbox } from './network/outbox/outbox.js';
import { RefusalGrace } from './network/refusal-grace.js';
import { CseRouter } from './network/routing/cse-router.js';
import { UplinkSchedule } from './network/routing/uplink-schedule.js';
import { Schedules } from './network/schedules.js';
import { StoreAndForward } from './network/store-and-forward.js';
import { absoluteId } from './protocol/identifiers.js';
import type { Logger } from './protocol/logger.js';
import type { TimeSource } from './protocol/time.js';
import { registeredAe, registeredCse } from './resources/find-registration.js';
import { GroupMemberCleanup } from './resources/maintenance/group-member-cleanup.js';
import { MissingDataDetector } from './resources/maintenance/missing-data-detector.js';
import { openRepository } from './resources/repository.js';
import { loadSpecializations } from './resources/specializations.js';
import { createAnnouncements } from './services/announcements/announcements.js';
import { AllowedServers } from './services/delegation/allowed-servers.js';
import { createDelegation } from './services/delegation/delegation.js';
import { AuthorizationQueryThrottle } from './services/delegation/query-throttle.js';
import { RemotePolicyCache } from './services/delegation/remote-policy-cache.js';
import { RemoteMembers } from './services/groups/remote-members.js';
import { createPolling } from './services/polling/polling-channel.js';
import { openSink } from './services/postgresql/open-sink.js';
import { BlockingUpdates } from './services/subscriptions/blocking-update.js';
import { NotificationSender } from './services/subscriptions/notification-sender.js';
import { NotificationStats } from './services/subscriptions/notification-stats.js';
import { NotificationTiming } from './services/subscriptions/notification-timing.js';
import { Notifier } from './services/subscriptions/notifier.js';
import { OperationMonitor } from './services/subscriptions/operation-monitor.js';
import { SubscriberAccess } from './services/subscriptions/subscriber-access.js';
import { SubscriptionVerifier } from './services/subscriptions/verification.js';
import { WakingRecipients } from './services/subscriptions/waking-recipients.js';
import type { Store } from './store/store.js';

export type Parts = Awaited<ReturnType<typeof createParts>>;

// oxlint-disable-next-line typescript/explicit-function-return-type -- the type is the list below
export async function createParts(
  store: Store,
  settings: Settings,
  logger: Logger,
  transports: Transports,
  time?: TimeSource,
) {
  const home = homeOf(settings);
  const specializations = await loadSpecializations(settings.specializations);
  const repository = await openRepository(store, settings, time);
  const { tree } = repository;
  const authentication = openAuthentication({
    settings,
    home,
    logger,
    isRegisteredCse: (id) => registeredCse(tree, id) !== undefined,
    isLocalAe: (id) => registeredAe(tree, id) !== undefined,
    nextHopTo: (id): string | undefined => router.nextHopTo(id),
  });
  const authorValidity = new AuthorValidity(tree, authentication.credentials);
  const pathOwners = new PathOwners(repository, absoluteId(settings.admin.originator, home));
  const { admittedCses } = authentication;
  const base = {
    ...repository,
    settings,
    home,
    logger,
    authentication,
    authorValidity,
    pathOwners,
    admittedCses,
  };

  const outbound = new OutboundClient(base, transports);
  const router: CseRouter = new CseRouter(base, transports, outbound);
  const outbox = new Outbox(base);
  const schedules = new Schedules(base);
  const grace = new RefusalGrace(base, router);
  const sessions = new UplinkSessions(base, router, new Standby(base, router));
  const batcher = new RequestBatcher(base, router, sessions);

  const servers = new AllowedServers(base, router, outbound);
  const throttle = new AuthorizationQueryThrottle(settings.authorization, repository.clock);
  const policyCache = new RemotePolicyCache(base, servers, throttle);
  const validator = new TokenValidator(repository, settings, home, authentication.credentials.blockList);
  const authorizer = new Authorizer(base, settings, policyCache);
  const core = { ...base, authorizer, enforcer: new AccessEnforcer(repository, authorizer) };

  const subscriberAccess = new SubscriberAccess(core, outbox);
  const notificationStats = new NotificationStats(core);
  const timing = new NotificationTiming(core, outbox, schedules);
  const waking = new WakingRecipients(core, outbox);
  const sender = new NotificationSender(
    core,
    subscriberAccess,
    { outbox, outbound, router, batcher, timing, waking, grace },
    notificationStats,
  );
  const notifier = new Notifier(core, subscriberAccess, sender);

  return {
    core,
    specializations,
    outbound,
    router,
    outbox,
    schedules,
    grace,
    timing,
    waking,
    policyCache,
    validator,
    subscriberAccess,
    notificationStats,
    sender,
    notifier,
    sessions,
    batchEndpoint: new BatchEndpoint(core),
    fleetView:
      settings.cse.role === 'in'
        ? (await import('./services/fleet/roster/fleet-view.js')).createFleetView(core, transports, router)
        : undefined,
    plainValues:
      settings.mqtt && settings.mqtt.plainPrefix
        ? new (await import('./services/plain/plain-value-source.js')).PlainValueSource(core)
        : undefined,
    observers: new ObserveRegistry(core),
    missingData: new MissingDataDetector(core, (series, times) => notifier.onMissingData(series, times)),
    remoteMembers: new RemoteMembers(core, router),
    groupCleanup: new GroupMemberCleanup(store, tree, core.writer),
    storeAndForward: new StoreAndForward(core, outbox, router, batcher, grace),
    uplinkSchedule: new UplinkSchedule(core, schedules, (cause) => router.setUplinkPaused(cause)),
    verifier: new SubscriptionVerifier(tree, subscriberAccess, outbound, sender),
    monitor: new OperationMonitor(core, (subscription, attempt) =>
      notifier.notifyAttempt(subscription, attempt),
    ),
    blockingUpdates: new BlockingUpdates(core, subscriberAccess, sender),
    polling: createPolling(core, outbound, (entity) => waking.retryFor(entity)),
    sink: await openSink(core),
    announcements: createAnnouncements(core, router),
    delegation: createDelegation(core, { router, servers, throttle, policyCache, validator }),
  };
}
