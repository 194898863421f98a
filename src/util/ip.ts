import { isIPv6 } from 'node:net';
import type { Value } from './value.js';
import { ipaddr } from './lazy-imports.js';
import { mustBe } from './validate.js';

/** An IPv4 address as a 32-bit integer, or an IPv6 address as a bigint. */
export type Ip = number | bigint;

export interface Cidr {
  readonly text: string;
  readonly prefix: number;
  /** The first `prefix` bits of its addresses. */
  readonly network: Ip;
}

const MAPPED = '::ffff:';
const [DOT, ZERO] = [46, 48];

/** Undefined for text that is no address. An IPv4-mapped peer counts as IPv4, and a zone is dropped. */
export function parseIp(text: string): Ip | undefined {
  const ipv4 = parseIpv4(text.startsWith(MAPPED) ? text.slice(MAPPED.length) : text);
  if (ipv4 !== undefined) return ipv4;
  const ipv6 = parseIpv6(text.split('%', 1)[0] ?? '');
  return ipv6 !== undefined && ipv6 >> 32n === 0xffffn ? Number(BigInt.asIntN(32, ipv6)) : ipv6;
}

// Parsed by hand: `split` makes a decision 1.5 times slower, and ipaddr.js accepts `010.0.0.1` and `10.1`.
function parseIpv4(text: string): number | undefined {
  let address = 0;
  let octets = 0;
  let octet = -1;
  for (let index = 0; index <= text.length; index++) {
    const code = index < text.length ? text.charCodeAt(index) : DOT;
    if (code === DOT && octet >= 0 && octet <= 255) {
      address = (address << 8) | octet;
      octets++;
      octet = -1;
    } else if (code >= ZERO && code <= ZERO + 9 && octet !== 0) {
      octet = Math.max(octet, 0) * 10 + code - ZERO;
    } else return undefined;
  }
  return octets === 4 ? address : undefined;
}

function parseIpv6(text: string): bigint | undefined {
  if (!isIPv6(text) || text.includes('%')) return undefined;
  // ipaddr.js would read `::1.2.3.4` as `::ffff:1.2.3.4`.
  const { parts } = ipaddr().IPv6.parse(text.replace(/^::(?=\d+\.)/, '0::'));
  return parts.reduce((address, part) => (address << 16n) | BigInt(part), 0n);
}

export function parseCidr(value: Value, family: 'ipv4' | 'ipv6'): Cidr {
  const [text, address = '', length] =
    (typeof value === 'string' && /^([^/]+)(?:\/(0|[1-9]\d*))?$/.exec(value)) || [];
  const [ip, bits, example] =
    family === 'ipv4' ? [parseIpv4(address), 32, '192.0.2.0/24'] : [parseIpv6(address), 128, '2001:db8::/32'];
  const prefix = Number(length ?? bits);
  if (text === undefined || ip === undefined || prefix > bits) {
    throw mustBe(`an address or a block such as ${example}`, value);
  }
  return { text, prefix, network: networkOf(ip, prefix) };
}

function networkOf(ip: Ip, prefix: number): Ip {
  if (typeof ip === 'bigint') return ip >> BigInt(128 - prefix);
  return prefix === 0 ? 0 : ip >> (32 - prefix);
}

export function inBlock(block: Cidr, ip: Ip): boolean {
  return networkOf(ip, block.prefix) === block.network;
}

/** Tells whether any of many blocks holds an address, with one look-up for each prefix length in use. */
export class NetworkSet {
  /** By prefix length. */
  readonly #ipv4 = new Map<number, Set<Ip>>();
  readonly #ipv6 = new Map<number, Set<Ip>>();

  constructor(blocks: readonly Cidr[]) {
    for (const { prefix, network } of blocks) {
      const family = this.#familyOf(network);
      family.set(prefix, (family.get(prefix) ?? new Set<Ip>()).add(network));
    }
  }

  has(ip: Ip): boolean {
    for (const [prefix, networks] of this.#familyOf(ip)) if (networks.has(networkOf(ip, prefix))) return true;
    return false;
  }

  #familyOf(ip: Ip): Map<number, Set<Ip>> {
    return typeof ip === 'bigint' ? this.#ipv6 : this.#ipv4;
  }
}
