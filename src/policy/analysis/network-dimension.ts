// The dimension of `acip`.
import type { Cidr } from '../../util/ip.js';
import { ipaddr } from '../../util/lazy-imports.js';
import { IpAddressCondition } from '../conditions/ip-addresses.js';
import type { Term } from './clause.js';
import { type Dimension, judgedBy } from './example.js';

/** Addresses as numbers, the end excluded. IPv6 follows IPv4, so that the two never overlap. */
type Range = readonly [start: bigint, end: bigint];
const IPV6_START = 1n << 32n;
/** A peer with such an address counts as IPv4. */
const [MAPPED_START, MAPPED_END] = [IPV6_START + (0xffffn << 32n), IPV6_START + (0x10000n << 32n)];

export const NETWORK: Dimension = {
  ...judgedBy(
    ({ acip }) => acip,
    (rival, wanted) =>
      blocksOf(wanted).every((inner) => blocksOf(rival).some((outer) => holds(outer, inner))),
  ),
  *samples({ terms }, rivals) {
    // Every block refuses a request from an unknown address.
    if (!terms.acip) yield {};
    for (const block of blocksOf(terms.acip)) {
      const [start, end] = rangeOf(block);
      // The fewest rivals hold at the start of the block, or where a smaller one of theirs has just ended.
      const starts = [start, MAPPED_END];
      for (const rival of rivals)
        for (const inner of blocksOf(rival.terms.acip))
          if (holds(block, inner)) starts.push(rangeOf(inner)[1]);
      for (const address of new Set(starts)) {
        const isMapped = address >= MAPPED_START && address < MAPPED_END;
        if (address >= start && address < end && !isMapped) yield { address: formatAddress(address) };
      }
    }
  },
};

function blocksOf(term: Term | undefined): readonly Cidr[] {
  return term?.condition instanceof IpAddressCondition ? term.condition.blocks : [];
}

function holds(outer: Cidr, { prefix, network }: Cidr): boolean {
  if (outer.prefix > prefix || typeof network !== typeof outer.network) return false;
  if (typeof network === 'bigint') return network >> BigInt(prefix - outer.prefix) === outer.network;
  return outer.prefix === 0 || network >> (prefix - outer.prefix) === outer.network;
}

function rangeOf({ network, prefix }: Cidr): Range {
  const [base, bits] = typeof network === 'bigint' ? [IPV6_START, 128] : [0n, 32];
  const size = 1n << BigInt(bits - prefix);
  const start = base + BigInt.asUintN(prefix, BigInt(network)) * size;
  return [start, start + size];
}

function formatAddress(address: bigint): string {
  const [value, length] = address < IPV6_START ? [address, 4] : [address - IPV6_START, 16];
  const bytes = Array.from({ length }, (_, index) =>
    Number((value >> BigInt(8 * (length - 1 - index))) & 255n),
  );
  return length === 4 ? bytes.join('.') : ipaddr().fromByteArray(bytes).toString();
}
