// Subscriptions, polling channels and the outbox, wired to the core.
import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import { ResourceType } from '../protocol/resource-types.js';
import { textOf } from '../protocol/value.js';
import type { Courier } from './courier.js';
import { Deferral, type Relay } from './deferral.js';
import { Outbox, type OutboxStatus } from './outbox/outbox.js';
import { addPollingChannels } from './polling-channel.js';
import { retargeting } from './retargeting.js';
import { subscription } from './subscriptions/definition.js';
import { Monitors } from './subscriptions/monitors.js';
import { Notifier } from './subscriptions/notifier.js';
import { addresseeOf, Postman } from './subscriptions/postman.js';
import { Rights } from './subscriptions/rights.js';
import { Statistics } from './subscriptions/statistics.js';
import { Verifier } from './subscriptions/verifier.js';
import { Vetoes } from './subscriptions/vetoes.js';

export interface Delivery extends Feature {
  readonly outbox: Outbox;
  status(): OutboxStatus;
}

export function createDelivery(core: Core, courier: Courier, router: Relay): Delivery {
  const outbox = new Outbox(core);
  const rights = new Rights(core, outbox);
  const statistics = new Statistics(core);
  const postman = new Postman(core, rights, { outbox, courier, router }, statistics);
  const notifier = new Notifier(core, rights, postman);
  const { batches } = notifier;
  const monitors = new Monitors(core, (watcher, attempt) => notifier.tellOfAttempt(watcher, attempt));
  const vetoes = new Vetoes(core, rights, postman);
  core.cse.aroundUpdate = (update) => vetoes.around(update);
  core.catalog.add(subscription(core, rights, new Verifier(core.tree, rights, courier, postman), statistics));
  core.cse.addRoute(retargeting(core, courier));
  core.cse.forward = new Deferral(core, outbox, router).around(core.cse.forward);

  router.onLinkUp(() => outbox.retry());
  addPollingChannels(core, courier, ({ id, attributes }) => {
    const cse = textOf(attributes.csi);
    outbox.retry(cse === undefined ? addresseeOf(id) : ({ target }) => target.includes(cse));
  });
  // An AE that has moved gives its new point of access.
  core.editor.onChange(({ kind, resource }) => {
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
      courier.channels.close();
      await outbox.close();
      await statistics.close();
    },
  };
}
