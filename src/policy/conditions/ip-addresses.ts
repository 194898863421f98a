import type { Value } from '../../util/value.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { type Cidr, inBlock, NetworkSet, parseCidr } from '../../util/ip.js';
import { joinList, escapeForDisplay } from '../text/format.js';
import { eachOf, optional, strictMap } from '../../util/validate.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition } from './condition.js';

const FAMILIES = ['ipv4', 'ipv6'] as const;
/** An IPv6 network is packed as four words, with these shifts. */
const IPV6_WORDS = [96n, 64n, 32n, 0n];
const SCANNED_BLOCKS = 16;

export function readNetworks(value: Value | undefined): Condition {
  const fields = strictMap(value, FAMILIES);
  const [ipv4 = [], ipv6 = []] = FAMILIES.map((family) =>
    optional(
      fields,
      family,
      eachOf((item) => parseCidr(item, family)),
    ),
  );
  return new IpAddressCondition(ipv4.concat(ipv6));
}

export function unpackNetworks(input: FlatReader): Condition {
  return new IpAddressCondition(input.list(unpackBlock));
}

export class IpAddressCondition implements Condition {
  readonly member = 'acip';
  #set: NetworkSet | undefined;

  constructor(readonly blocks: readonly Cidr[]) {}

  evaluate({ ip }: EvaluationContext): boolean {
    if (ip === undefined) return false;
    if (this.blocks.length > SCANNED_BLOCKS) return (this.#set ??= new NetworkSet(this.blocks)).has(ip);
    return this.blocks.some((block) => inBlock(block, ip));
  }

  pack(out: FlatWriter): void {
    out.list(this.blocks, (block) => packBlock(out, block));
  }

  describeExpected(): string {
    const blocks = this.blocks.map(({ text }) => text);
    return `the address is in ${joinList(blocks, 'or', 'an empty list')}`;
  }

  describeActual({ request }: EvaluationContext): string {
    return `the address is ${escapeForDisplay(request.circumstances.address ?? 'unknown, as it is behind an external broker or another CSE')}`;
  }

  unsatisfiableReason(): string | undefined {
    if (this.blocks.length === 0) return 'it lists no address';
    return this.blocks.every(isMapped) ? 'an IPv4-mapped peer counts as IPv4, so list it as one' : undefined;
  }
}

function packBlock(out: FlatWriter, { text, prefix, network }: Cidr): void {
  out.text(text);
  out.flag(typeof network === 'bigint');
  out.uint(prefix);
  if (typeof network === 'number') out.uint(network >>> 0);
  else for (const shift of IPV6_WORDS) out.uint(Number(BigInt.asUintN(32, network >> shift)));
}

function unpackBlock(input: FlatReader): Cidr {
  const text = input.text();
  if (!input.flag()) return { text, prefix: input.uint(32), network: input.uint() | 0 };
  const prefix = input.uint(128);
  return {
    text,
    prefix,
    network: IPV6_WORDS.reduce((sum, shift) => sum | (BigInt(input.uint()) << shift), 0n),
  };
}

function isMapped({ network, prefix }: Cidr): boolean {
  return typeof network === 'bigint' && prefix >= 96 && network >> BigInt(prefix - 96) === 0xffffn;
}
