import type { Value } from '../../protocol/value.js';
import type { Inquiry } from '../inquiry.js';
import { type Block, inBlock, NetworkTable, readBlock } from '../networks.js';
import { listed, shown } from '../phrases.js';
import { listOf, optional, readFields } from '../reading.js';
import type { Condition } from './condition.js';

const FAMILIES = ['ipv4', 'ipv6'] as const;
const SCANNED_BLOCKS = 16;

export class Peers implements Condition {
  readonly member = 'acip';
  readonly blocks: readonly Block[];
  readonly #table: NetworkTable<Block> | undefined;

  constructor(value: Value | undefined) {
    const fields = readFields(value, FAMILIES);
    const [ipv4 = [], ipv6 = []] = FAMILIES.map((family) =>
      optional(
        fields,
        family,
        listOf((item) => readBlock(item, family)),
      ),
    );
    this.blocks = ipv4.concat(ipv6);
    if (this.blocks.length > SCANNED_BLOCKS) {
      this.#table = new NetworkTable();
      for (const block of this.blocks) this.#table.add(block, block);
    }
  }

  holds({ ip }: Inquiry): boolean {
    if (ip === undefined) return false;
    return this.#table ? this.#table.some(ip, () => true) : this.blocks.some((block) => inBlock(block, ip));
  }

  wanted(): string {
    return `the address is in ${listed(
      this.blocks.map(({ text }) => text),
      'or',
      'an empty list',
    )}`;
  }

  actual({ request }: Inquiry): string {
    return `the address is ${shown(request.address ?? 'unknown, as it is behind an external broker or another CSE')}`;
  }

  flaw(): string | undefined {
    if (this.blocks.length === 0) return 'it lists no address';
    return this.blocks.every(isMapped) ? 'an IPv4-mapped peer counts as IPv4, so list it as one' : undefined;
  }
}

function isMapped({ network, prefix }: Block): boolean {
  return typeof network === 'bigint' && prefix >= 96 && network >> BigInt(prefix - 96) === 0xffffn;
}
