import type { BindingLimits, FleetAccess } from '../src/protocol/binding.js';
import { cseOf } from '../src/protocol/identifiers.js';
import { isLoopback } from '../src/protocol/network.js';
import { Quota } from '../src/util/quota.js';

export function isLimited(address: string, limits: BindingLimits): boolean {
  return limits.includeLoopback || !isLoopback(address);
}

/** Whose share a peer uses: that of its address, or its own if it has proved a CSE-ID, since gateways share NATs. */
export function partyOf({
  address,
  identity,
}: {
  readonly address: string;
  readonly identity?: string;
}): string {
  return identity !== undefined && cseOf(identity) === identity ? `${address} ${identity}` : address;
}

/** How many of the fleet's gateways are not among the `connected` identities. */
export function countAbsent(fleet: FleetAccess | undefined, connected: Iterable<string | undefined>): number {
  const expected = fleet?.gatewayIds();
  if (!expected?.size) return 0;
  let absent = expected.size;
  for (const id of new Set(connected)) if (id !== undefined && expected.has(id)) absent--;
  return absent;
}

/** A quota by IP address, or by `partyOf`. The cap for each spares loopback, unless the limits include it. */
export class PeerQuota extends Quota {
  constructor(limits: BindingLimits, total: number, each: number) {
    super({ total, each, isExempt: (party) => !isLimited(party.split(' ', 1)[0] ?? '', limits) });
  }
}
