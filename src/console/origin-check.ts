// Which requests the console hears at all, whatever login they carry.
import type { IncomingMessage } from 'node:http';
import { isLoopback, isLoopbackHost } from '../protocol/network.js';

const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy to make trusted values, innerHTML and its like throw.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

/** For every answer. */
export const GUARD_HEADERS = {
  'Content-Security-Policy': POLICY.join('; '),
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Frame-Options': 'DENY',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

/** As much of a request as the guards read. */
interface Arrival extends Pick<IncomingMessage, 'headers'> {
  readonly socket: { readonly remoteAddress?: string; readonly localAddress?: string };
}

/**
 * Why this way in is unsafe, if it is. Not even the page is served then, so a link's secret stays in the browser.
 * Over TLS, the browser has checked the name against the certificate.
 */
export function unsafeRoute({ headers, socket }: Arrival): string | undefined {
  if ('encrypted' in socket) return undefined;
  const { remoteAddress, localAddress } = socket;
  const fromHere =
    isLoopback(remoteAddress) || (remoteAddress !== undefined && remoteAddress === localAddress);
  const proxied = Object.keys(headers).some((name) => /^(forwarded$|x-forwarded-|x-real-ip$)/.test(name));
  if (!fromHere || proxied)
    return 'The console is not served in the clear to another host. Forward its port with ssh -L, or use http.tlsPort.';
  // Any port will do, since a tunnel has its own. A name could be anyone's, rebound to this address.
  const host = (headers.host ?? '').toLowerCase().replace(/:\d+$/, '');
  const own = localAddress?.replace(/^::ffff:/, '');
  if (isLoopbackHost(host) || host === own || host === `[${own}]`) return undefined;
  return 'Open the console as localhost or 127.0.0.1.';
}

/** No page can set these headers. Another port of this host is another origin. */
export function isCrossOrigin({ headers, socket }: Arrival): boolean {
  const { origin, host, 'sec-fetch-site': site } = headers;
  if (site !== undefined && site !== 'same-origin') return true;
  const scheme = 'encrypted' in socket ? 'https' : 'http';
  return origin !== undefined && origin !== `${scheme}://${host?.toLowerCase()}`;
}
