// Checks the settings of links to other CSEs for contradictions.
import { readAddress } from '../protocol/address.js';
import { isLoopbackHost } from '../protocol/network.js';
import { homeOf, type Settings } from './schema.js';
import { type KeyPath, SettingError } from './setting-error.js';
import { schemeOf } from '../protocol/schemes.js';

export function checkLinks(settings: Settings): void {
  const { upstream, routing, mqtt } = settings;
  if (mqtt) checkFallbacks('mqtt', mqtt);
  routing.downlinks.forEach((downlink, index) => checkLink(['routing', 'downlinks', index], downlink));
  if (!upstream) return;
  checkFallbacks('upstream', upstream);
  for (const [index, text] of [upstream.url, ...(upstream.fallbackUrls ?? [])].entries()) {
    const url = new URL(text);
    if (schemeOf(url)?.secure || isLoopbackHost(url.hostname) || upstream.insecure) continue;
    throw new SettingError(
      index === 0 ? ['upstream', 'url'] : ['upstream', 'fallbackUrls', index - 1],
      `leaves this machine without TLS: use ${url.protocol.replace(':', 's')}://, or set upstream.insecure`,
    );
  }
  if (!upstream.cert !== !upstream.key)
    throw new SettingError(['upstream', 'cert'], 'and upstream.key go together');
  checkLink(['upstream'], upstream);
  for (const [index, pattern] of upstream.replicate.entries()) {
    if (!readAddress(pattern, homeOf(settings))?.local)
      throw new SettingError(['upstream', 'replicate', index], 'must be an address on this gateway');
  }
}

/** Every node gets the same login, so none may be reached with less protection than the first. */
function checkFallbacks(
  section: string,
  { url, fallbackUrls = [] }: { url?: string; fallbackUrls?: string[] },
): void {
  for (const [index, fallback] of fallbackUrls.entries()) {
    const path = [section, 'fallbackUrls', index];
    const { protocol, pathname, search } = new URL(fallback);
    if (url === undefined || protocol !== new URL(url).protocol)
      throw new SettingError(path, `needs a ${section}.url that starts with ${protocol}// too`);
    if (pathname.length > 1 || search !== '')
      throw new SettingError(path, 'must name only a host and a port');
  }
}

function checkLink(
  path: KeyPath,
  link: { url: string; secret?: string; ca?: string; cert?: string; serverName?: string },
): void {
  const url = new URL(link.url);
  const refuse = (key: string, problem: string): never => {
    throw new SettingError([...path, key], problem);
  };
  if (url.pathname.length > 1 || url.search !== '') refuse('url', 'must name only a host and a port');
  for (const key of ['ca', 'cert', 'serverName'] as const) {
    if (link[key] !== undefined && url.protocol !== 'https:' && url.protocol !== 'mqtts:')
      refuse(key, 'needs an https:// or mqtts:// URL');
  }
  if (link.secret === undefined) {
    if (url.protocol === 'coaps:') refuse('url', 'is coaps://, which needs a secret');
  } else if (url.protocol === 'coap:' || (url.protocol === 'http:' && !isLoopbackHost(url.hostname))) {
    refuse('secret', `needs ${url.protocol.replace(':', 's')}://`);
  }
}
