import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Router } from '../cse/router.js';
import type { Courier } from './courier.js';

export type Delivery = Feature;

export function createDelivery(_core: Core, _courier: Courier, _router: Router): Delivery {
  return { start() {}, async close() {} };
}
