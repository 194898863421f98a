import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Router } from '../cse/router.js';
import type { Courier } from './courier.js';
import { Outbox, type OutboxStatus } from './outbox/outbox.js';

export interface Delivery extends Feature {
  readonly outbox: Outbox;
  status(): OutboxStatus;
}

export function createDelivery(core: Core, courier: Courier, router: Router): Delivery {
  const outbox = new Outbox(core);
  router.onLinkUp(() => outbox.retry());
  return {
    outbox,
    status: () => outbox.status(),
    start: () => outbox.start(),
    async close() {
      courier.channels.close();
      await outbox.close();
    },
  };
}
