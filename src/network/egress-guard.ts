// Checks a URL against the operator's limits and the gateway's own endpoints.
import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Settings } from '../config/schema.js';
import { portOf, schemeOf } from '../protocol/schemes.js';
import { EgressRules, type HostAndPort, isAmong, type LocalEndpoints } from './egress-rules.js';

export function isMqtt(url: URL): boolean {
  return schemeOf(url)?.binding === 'mqtt';
}

/** Undefined unless it has a host, and a scheme that a binding speaks. */
export function readUrl(text: string): URL | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url?.hostname && schemeOf(url) ? url : undefined;
}

function nodesOf({ url, fallbackUrls = [] }: { url?: string; fallbackUrls?: string[] }): URL[] {
  return url === undefined ? [] : [url, ...fallbackUrls].map((each) => new URL(each));
}

export class EgressGuard {
  readonly #destinations: EgressRules;
  readonly #externalBroker: URL[];
  readonly #uplink: URL[];
  #listeners: URL[] = [];

  constructor(
    { delivery, mqtt, upstream }: Settings,
    private readonly listening: () => readonly string[],
  ) {
    this.#destinations = new EgressRules(delivery);
    this.#externalBroker = mqtt ? nodesOf(mqtt) : [];
    this.#uplink = upstream ? nodesOf(upstream) : [];
  }

  /** Whether it leads to the broker on which this CSE takes requests. */
  async namesOwnBroker(url: URL): Promise<boolean> {
    if (!isMqtt(url)) return false;
    const brokers = [...this.#ownListeners().filter(isMqtt), ...this.#externalBroker];
    const near = brokers.filter((broker) => portOf(broker) === portOf(url));
    if (near.length === 0) return false;
    if (near.some((broker) => broker.hostname === url.hostname)) return true;
    const localEndpoints = await localEndpointsFor(url, near);
    return (await endpointsOf(url)).some((endpoint) => isAmong(endpoint, localEndpoints));
  }

  /**
   * Gives the reason, if any, against each address that the URL resolves to. `asCse` is for a request that a
   * CSE would serve: the IN-CSE would take that for the gateway's own.
   */
  async addressCheckFor(url: URL, asCse: boolean): Promise<(endpoint: HostAndPort) => string | undefined> {
    const reserved = [...this.#ownListeners(), ...this.#externalBroker, ...(asCse ? this.#uplink : [])];
    const localEndpoints = await localEndpointsFor(url, reserved);
    return (endpoint) => this.#destinations.refusalOf(url.hostname, endpoint, localEndpoints);
  }

  #ownListeners(): URL[] {
    const urls = this.listening();
    if (urls.length !== this.#listeners.length) this.#listeners = urls.flatMap((url) => readUrl(url) ?? []);
    return this.#listeners;
  }
}

/** None for a name that cannot be resolved. */
export async function endpointsOf(url: URL): Promise<HostAndPort[]> {
  const host = url.hostname.replace(/^\[(.*)\]$/, '$1');
  const found = isIP(host) ? [{ address: host }] : await lookup(host, { all: true }).catch(() => []);
  return found.map(({ address }) => ({ address, port: portOf(url) }));
}

async function localEndpointsFor(url: URL, reserved: readonly URL[]): Promise<LocalEndpoints> {
  const rivals = reserved.filter((other) => portOf(other) === portOf(url) && isUdp(other) === isUdp(url));
  return { reserved: (await Promise.all(rivals.map(endpointsOf))).flat(), local: localAddresses };
}

function localAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((each = []) => each.map(({ address }) => address));
}

function isUdp(url: URL): boolean {
  return schemeOf(url)?.transport === 'udp';
}
