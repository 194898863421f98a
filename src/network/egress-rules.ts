// Where a URL that somebody else wrote may lead. Pure: addresses come in already resolved.
import { isIP } from 'node:net';
import { type Cidr, inBlock, type Ip, parseIp, parseCidr } from '../util/ip.js';

export interface HostAndPort {
  readonly address: string;
  readonly port: number;
}

export interface LocalEndpoints {
  /** Endpoints that would trust a message as the gateway's own. `0.0.0.0` and `::` are all of this machine. */
  readonly reserved: readonly HostAndPort[];
  /** The addresses of this machine's interfaces. */
  readonly local: () => readonly string[];
}

interface HostList {
  readonly blocks: readonly Cidr[];
  readonly names: readonly string[];
}

export class EgressRules {
  readonly #allowed: HostList | undefined;
  readonly #denied: HostList;

  constructor({ allow, deny }: { allow?: readonly string[]; deny: readonly string[] }) {
    this.#allowed = allow && hostListOf(allow);
    this.#denied = hostListOf(deny);
  }

  /** Why `host`, which resolved to `endpoint`, may not be sent to. Undefined if it may. */
  refusalOf(host: string, endpoint: HostAndPort, localEndpoints: LocalEndpoints): string | undefined {
    const ip = parseIp(endpoint.address);
    if (ip === undefined) return 'is not an IP address';
    if (isAmong(endpoint, localEndpoints)) return 'belongs to the gateway or its uplink';
    const readings = [ip, ...impliedBy(ip)];
    const name = host.toLowerCase().replace(/\.$/, '');
    if (hasName(this.#denied, name) || readings.some((each) => blocksWith(this.#denied, each).length > 0))
      return 'is in delivery.deny';
    const allowed = this.#allowed;
    const blocks = allowed ? blocksWith(allowed, ip) : [];
    // Only a block that is itself link-local opens such an address; a name or 0.0.0.0/0 does not.
    if (readings.some(isOnLink) && !blocks.some((block) => isOnLink(ip) && block.prefix >= onLinkPrefix(ip)))
      return 'is link-local, multicast or broadcast';
    return allowed && blocks.length === 0 && !hasName(allowed, name) ? 'is not in delivery.allow' : undefined;
  }
}

/** Whether what is sent to `endpoint` arrives at one of the reserved ones. */
export function isAmong({ address, port }: HostAndPort, { reserved, local }: LocalEndpoints): boolean {
  const ip = parseIp(address);
  const isHere = (other: Ip): boolean =>
    isUnspecified(other) || isLoopback(other) || local().some((each) => parseIp(each) === other);
  return reserved.some((endpoint) => {
    const taken = endpoint.port === port ? parseIp(endpoint.address) : undefined;
    if (taken === undefined || ip === undefined) return false;
    return taken === ip || (isUnspecified(taken) && isHere(ip)) || (isUnspecified(ip) && isHere(taken));
  });
}

function hostListOf(entries: readonly string[]): HostList {
  const familyOf = (entry: string): number => isIP(entry.split('/')[0] ?? '');
  return {
    blocks: entries
      .filter(familyOf)
      .map((entry) => parseCidr(entry, familyOf(entry) === 4 ? 'ipv4' : 'ipv6')),
    names: entries.filter((entry) => !familyOf(entry)).map((entry) => entry.toLowerCase()),
  };
}

function blocksWith({ blocks }: HostList, ip: Ip): Cidr[] {
  return blocks.filter((block) => inBlock(block, ip));
}

function hasName({ names }: HostList, name: string): boolean {
  return names.some((each) => (each.startsWith('*.') ? name.endsWith(each.slice(1)) : name === each));
}

/** The other address at which a packet for this one may arrive. */
function impliedBy(ip: Ip): Ip[] {
  const ipv4 = (bits: bigint): number => Number(BigInt.asIntN(32, bits));
  if (isUnspecified(ip)) return [typeof ip === 'number' ? 0x7f000001 : 1n];
  if (typeof ip === 'number' || ip === 1n) return [];
  // 6to4, then the IPv4-compatible and -translated forms and NAT64.
  if (ip >> 112n === 0x2002n) return [ipv4(ip >> 80n)];
  return ip >> 64n === 0n || ip >> 96n === 0x64ff9bn ? [ipv4(ip)] : [];
}

function isUnspecified(ip: Ip): boolean {
  return ip === 0 || ip === 0n;
}

function isLoopback(ip: Ip): boolean {
  return typeof ip === 'number' ? ip >>> 24 === 127 : ip === 1n;
}

/** 169.254/16, 224/4 and the broadcast address; fe80::/10 and ff00::/8. */
function isOnLink(ip: Ip): boolean {
  if (typeof ip === 'number') return ip >>> 16 === 0xa9fe || ip >>> 28 === 0xe || ip === -1;
  return ip >> 118n === 0x3fan || ip >> 120n === 0xffn;
}

function onLinkPrefix(ip: Ip): number {
  return typeof ip === 'number' ? 16 : 10;
}
