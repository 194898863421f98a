// What the headers of an HTTP request, or of a WebSocket's, tell of the web page or the proxy that it came through.
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { withoutBrackets } from './network.js';

const PROXY_HEADER = /^(forwarded$|x-forwarded-|x-real-ip$)/;

export function isProxied(headers: IncomingHttpHeaders): boolean {
  return Object.keys(headers).some((name) => PROXY_HEADER.test(name));
}

/** Whether a browser sent it for another site. No page can set either header. */
export function isCrossSite({ 'sec-fetch-site': site, origin, host }: IncomingHttpHeaders): boolean {
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  // Browsers leave out Sec-Fetch-Site on plain HTTP to another host.
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== host?.toLowerCase();
}

export function isDomainName(host: string | undefined): boolean {
  if (!host) return false;
  const name = withoutBrackets(host.replace(/:\d*$/, ''));
  return name.toLowerCase() !== 'localhost' && isIP(name) === 0;
}

/** The origins whose pages the operator lets in. */
export class AllowedOrigins {
  readonly #origins: ReadonlySet<string>;

  constructor(urls: readonly string[] = []) {
    this.#origins = new Set(urls.map((url) => new URL(url).origin));
  }

  /** The request's Origin, if it is one of them. */
  originOf({ origin }: IncomingHttpHeaders): string | undefined {
    return origin !== undefined && this.#origins.has(origin) ? origin : undefined;
  }
}
