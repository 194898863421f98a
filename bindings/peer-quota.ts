import type { BindingLimits } from '../src/protocol/binding.js';
import { isLoopback } from '../src/protocol/network.js';
import { Quota } from '../src/util/quota.js';

export function isLimited(address: string, limits: BindingLimits): boolean {
  return limits.includeLoopback || !isLoopback(address);
}

/** A quota by IP address. The cap for each address spares loopback, unless the limits include it. */
export class PeerQuota extends Quota {
  constructor(limits: BindingLimits, total: number, each: number) {
    super({ total, each, isExempt: (address) => !isLimited(address, limits) });
  }
}
