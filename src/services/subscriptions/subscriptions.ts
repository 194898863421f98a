// Subscriptions, polling channels and the outbox, wired to the core.
import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { asString } from '../../protocol/value.js';
import type { OutboundClient } from '../../network/outbound-client.js';
import { StoreAndForward, type Relay } from '../../network/store-and-forward.js';
import { Outbox, type OutboxStatus } from '../../network/outbox/outbox.js';
import { addPollingChannels } from '../polling/polling-channel.js';
import { retargeting } from '../../network/retargeting.js';
import { subscription } from './subscription-hooks.js';
import { OperationMonitor } from './operation-monitor.js';
import { Notifier } from './notifier.js';
import { addresseeOf, NotificationSender } from './notification-sender.js';
import { SubscriberAccess } from './subscriber-access.js';
import { NotificationStats } from './notification-stats.js';
import { SubscriptionVerifier } from './verification.js';
import { BlockingUpdates } from './blocking-update.js';

export interface Subscriptions extends Feature {
  readonly outbox: Outbox;
  status(): OutboxStatus;
}

export function createDelivery(core: Core, outbound: OutboundClient, router: Relay): Subscriptions {
  const outbox = new Outbox(core);
  const rights = new SubscriberAccess(core, outbox);
  const statistics = new NotificationStats(core);
  const sender = new NotificationSender(core, rights, { outbox, outbound, router }, statistics);
  const notifier = new Notifier(core, rights, sender);
  const { batches } = notifier;
  const monitors = new OperationMonitor(core, (watcher, attempt) => notifier.tellOfAttempt(watcher, attempt));
  const blockingUpdates = new BlockingUpdates(core, rights, sender);
  core.cse.updateInterceptor = (update) => blockingUpdates.around(update);
  core.typeRegistry.add(
    subscription(core, rights, new SubscriptionVerifier(core.tree, rights, outbound, sender), statistics),
  );
  core.cse.addRoute(retargeting(core, outbound));
  core.cse.forward = new StoreAndForward(core, outbox, router).around(core.cse.forward);

  router.onLinkUp(() => outbox.retry());
  addPollingChannels(core, outbound, ({ id, attributes }) => {
    const cse = asString(attributes.csi);
    outbox.retry(cse === undefined ? addresseeOf(id) : ({ target }) => target.includes(cse));
  });
  // An AE that has moved gives its new point of access.
  core.writer.onChange(({ kind, resource }) => {
    if (kind === 'updated' && resource.type === ResourceType.ae)
      core.store.afterWrite(() => outbox.retry(addresseeOf(resource.id)));
  });
  return {
    outbox,
    status: () => outbox.status(),
    start() {
      outbox.start();
      batches.start();
    },
    async close() {
      await monitors.close();
      batches.close();
      outbound.channels.close();
      await outbox.close();
      await statistics.close();
    },
  };
}
