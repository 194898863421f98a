// The dimension of `acip`.
import type { Cidr } from '../../util/ip.js';
import { ipaddr } from '../../util/lazy-imports.js';
import { IpAddressCondition } from '../conditions/ip-addresses.js';
import type { Term } from './clause.js';
import { type Dimension, judgedBy } from './dimension.js';

/** Addresses as numbers, the end excluded. IPv6 follows IPv4, so that the two never overlap. */
type Range = readonly [start: bigint, end: bigint];
const IPV6_START = 1n << 32n;
/** A peer with such an address counts as IPv4. */
const MAPPED: Range = [IPV6_START + (0xffffn << 32n), IPV6_START + (0x10000n << 32n)];
const knownRanges = new WeakMap<Cidr, Range>();

export const NETWORK: Dimension = {
  ...judgedBy(
    ({ acip }) => acip,
    (rival, wanted) =>
      blocksOf(wanted).every((inner) => blocksOf(rival).some((outer) => holds(outer, inner))),
  ),
  overlapping({ terms }, rivals) {
    const blocks = blocksOf(terms.acip);
    return rivals.filter(({ terms: { acip } }) => !acip || overlap(blocks, blocksOf(acip)));
  },
  *samples({ terms }, rivals) {
    // Every block refuses a request from an unknown address.
    if (!terms.acip) yield {};
    for (const block of blocksOf(terms.acip)) {
      const inner = rivals.flatMap((rival) =>
        blocksOf(rival.terms.acip).filter((each) => holds(block, each)),
      );
      const whole = rangeOf(block);
      if (whole[0] >= MAPPED[0] && whole[1] <= MAPPED[1]) continue;
      const ranges = inner
        .map(rangeOf)
        .concat(whole[0] <= MAPPED[0] && MAPPED[1] <= whole[1] ? [MAPPED] : []);
      for (const address of leastCovered(whole, ranges.sort(outermostFirst)))
        yield { address: formatAddress(address) };
    }
  },
};

/**
 * Blocks nest and never cross. So an address that the smaller blocks leave free is in the fewest of them. If they
 * leave none, the same holds within each.
 */
function* leastCovered([start, end]: Range, sorted: readonly Range[]): Generator<bigint> {
  if (start === MAPPED[0] && end === MAPPED[1]) return;
  const parts: [range: Range, inner: Range[]][] = [];
  let free = start;
  for (const range of sorted) {
    if (range[0] > free) break;
    if (range[0] === start && range[1] === end) continue;
    if (range[0] < free) parts.at(-1)?.[1].push(range);
    else {
      parts.push([range, []]);
      free = range[1];
    }
  }
  if (free < end) yield free;
  else for (const [range, inner] of parts) yield* leastCovered(range, inner);
}

function outermostFirst(first: Range, second: Range): number {
  if (first[0] !== second[0]) return first[0] < second[0] ? -1 : 1;
  return first[1] > second[1] ? -1 : Number(first[1] < second[1]);
}

function blocksOf(term: Term | undefined): readonly Cidr[] {
  return term?.condition instanceof IpAddressCondition ? term.condition.blocks : [];
}

function overlap(first: readonly Cidr[], second: readonly Cidr[]): boolean {
  for (const one of first)
    for (const other of second) if (holds(one, other) || holds(other, one)) return true;
  return false;
}

function holds(outer: Cidr, { prefix, network }: Cidr): boolean {
  if (outer.prefix > prefix || typeof network !== typeof outer.network) return false;
  if (typeof network === 'bigint') return network >> BigInt(prefix - outer.prefix) === outer.network;
  return outer.prefix === 0 || network >> (prefix - outer.prefix) === outer.network;
}

function rangeOf(block: Cidr): Range {
  const known = knownRanges.get(block);
  if (known) return known;
  const { network, prefix } = block;
  const [base, bits] = typeof network === 'bigint' ? [IPV6_START, 128] : [0n, 32];
  const size = 1n << BigInt(bits - prefix);
  const start = base + BigInt.asUintN(prefix, BigInt(network)) * size;
  const range = [start, start + size] as const;
  knownRanges.set(block, range);
  return range;
}

function formatAddress(address: bigint): string {
  if (address < IPV6_START) return [24, 16, 8, 0].map((shift) => (Number(address) >>> shift) & 255).join('.');
  const groups = (address - IPV6_START).toString(16).padStart(32, '0').match(/.{4}/g) ?? [];
  return ipaddr().IPv6.parse(groups.join(':')).toString();
}
