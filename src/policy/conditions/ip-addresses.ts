import type { Value } from '../../util/value.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { type Cidr, inBlock, NetworkTable, parseCidr } from '../../util/ip.js';
import { joinList, escapeForDisplay } from '../text/format.js';
import { eachOf, optional, strictMap } from '../../util/validate.js';
import type { Condition } from './condition.js';

const FAMILIES = ['ipv4', 'ipv6'] as const;
const SCANNED_BLOCKS = 16;

export class IpAddressCondition implements Condition {
  readonly member = 'acip';
  readonly blocks: readonly Cidr[];
  readonly #table: NetworkTable<Cidr> | undefined;

  constructor(value: Value | undefined) {
    const fields = strictMap(value, FAMILIES);
    const [ipv4 = [], ipv6 = []] = FAMILIES.map((family) =>
      optional(
        fields,
        family,
        eachOf((item) => parseCidr(item, family)),
      ),
    );
    this.blocks = ipv4.concat(ipv6);
    if (this.blocks.length > SCANNED_BLOCKS) {
      this.#table = new NetworkTable();
      for (const block of this.blocks) this.#table.add(block, block);
    }
  }

  evaluate({ ip }: EvaluationContext): boolean {
    if (ip === undefined) return false;
    return this.#table ? this.#table.some(ip, () => true) : this.blocks.some((block) => inBlock(block, ip));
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

function isMapped({ network, prefix }: Cidr): boolean {
  return typeof network === 'bigint' && prefix >= 96 && network >> BigInt(prefix - 96) === 0xffffn;
}
