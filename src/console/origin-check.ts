// Checks a console request's transport and origin, before any login is looked at.
import type { IncomingMessage } from 'node:http';
import { isLoopback, isLoopbackHost } from '../protocol/network.js';
import { isProxied } from '../protocol/web-origin.js';

const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy to make trusted values, innerHTML and its like throw.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

/** Sent with every response. */
export const SECURITY_HEADERS = {
  'Content-Security-Policy': CONTENT_SECURITY_POLICY.join('; '),
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Frame-Options': 'DENY',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

/** The parts of a request that the checks read. */
interface RequestHead extends Pick<IncomingMessage, 'headers'> {
  readonly socket: { readonly remoteAddress?: string; readonly localAddress?: string };
}

/**
 * Why this connection is unsafe, or undefined. If unsafe, not even the page is served, so a link's secret stays in the
 * browser. Over TLS, the browser has checked the name against the certificate.
 */
export function unsafeRoute({ headers, socket }: RequestHead): string | undefined {
  if ('encrypted' in socket) return undefined;
  const { remoteAddress, localAddress } = socket;
  const fromHere =
    isLoopback(remoteAddress) || (remoteAddress !== undefined && remoteAddress === localAddress);
  if (!fromHere || isProxied(headers))
    return 'The console is not served in the clear to another host. Forward its port with ssh -L, or use http.tlsPort.';
  // Check the host against DNS rebinding. The port is ignored, since a tunnel has its own.
  const host = (headers.host ?? '').toLowerCase().replace(/:\d+$/, '');
  const own = localAddress?.replace(/^::ffff:/, '');
  if (isLoopbackHost(host) || host === own || host === `[${own}]`) return undefined;
  return 'Open the console as localhost or 127.0.0.1.';
}

/** Judges by headers that no page can set. Another port of this host is another origin. */
export function isCrossOrigin({ headers, socket }: RequestHead): boolean {
  const { origin, host, 'sec-fetch-site': site } = headers;
  if (site !== undefined && site !== 'same-origin') return true;
  const scheme = 'encrypted' in socket ? 'https' : 'http';
  return origin !== undefined && origin !== `${scheme}://${host?.toLowerCase()}`;
}
