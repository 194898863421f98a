import { getOwn } from '../util/value.js';

export type BindingName = 'coap' | 'mqtt' | 'http';

interface Scheme {
  readonly binding: BindingName;
  readonly transport: 'tcp' | 'udp';
  readonly secure: boolean;
  readonly defaultPort: number;
}

/** Every URL scheme that a binding speaks. `bindings/index.ts` loads the code for each. */
export const SCHEMES = {
  mqtt: { binding: 'mqtt', transport: 'tcp', secure: false, defaultPort: 1883 },
  mqtts: { binding: 'mqtt', transport: 'tcp', secure: true, defaultPort: 8883 },
  http: { binding: 'http', transport: 'tcp', secure: false, defaultPort: 80 },
  https: { binding: 'http', transport: 'tcp', secure: true, defaultPort: 443 },
  coap: { binding: 'coap', transport: 'udp', secure: false, defaultPort: 5683 },
  coaps: { binding: 'coap', transport: 'udp', secure: true, defaultPort: 5684 },
} as const satisfies Record<string, Scheme>;

/** Whether an address starts with a scheme, even one that no binding speaks. */
export function isUrl(address: string): boolean {
  return /^[a-z][a-z\d+.-]*:\/\//i.test(address);
}

export function schemeOf(url: URL): Scheme | undefined {
  return getOwn<Scheme>(SCHEMES, url.protocol.slice(0, -1));
}

export function schemesOf(...bindings: BindingName[]): string[] {
  return Object.entries(SCHEMES).flatMap(([name, { binding }]) => (bindings.includes(binding) ? [name] : []));
}

export function portOf(url: URL): number {
  return Number(url.port || schemeOf(url)?.defaultPort);
}
