import type { BindingLimits, FleetAccess } from '../src/protocol/binding.js';
import { isLoopback } from '../src/protocol/network.js';
import { Quota } from '../src/util/quota.js';

const GATEWAY_PREFIX = 'gateway ';
/** A gateway's share once half of a total is in use. */
const REDUCED_SHARE = 3;

export function isLimited(address: string, limits: BindingLimits): boolean {
  return limits.includeLoopback || !isLoopback(address);
}

/** Whose share a peer uses: that of its address, or its own if it is a gateway of the fleet, since those share NATs. */
export function partyOf({
  address,
  identity,
  isGateway,
}: {
  readonly address: string;
  readonly identity?: string;
  readonly isGateway?: boolean;
}): string {
  return isGateway ? `${GATEWAY_PREFIX}${address} ${identity}` : address;
}

function addressOf(party: string): string {
  return party.startsWith(GATEWAY_PREFIX) ? (party.split(' ', 2)[1] ?? '') : party;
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
    super({ total, each, isExempt: (party) => !isLimited(addressOf(party), limits) });
  }

  /** One tenant may have many gateways at one address, and their full shares would add up to the total. */
  protected override shareOf(party: string): number {
    const { total, each } = this.options;
    const isReduced = this.used >= total / 2 && party.startsWith(GATEWAY_PREFIX);
    return isReduced ? Math.min(each, REDUCED_SHARE) : each;
  }
}
