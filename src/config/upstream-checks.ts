// Checks the settings of links to other CSEs for contradictions.
import { readAddress } from '../protocol/address.js';
import { isLoopbackHost } from '../protocol/network.js';
import { homeOf, type Settings } from './schema.js';
import { type KeyPath, SettingError } from './setting-error.js';
import { schemeOf } from '../protocol/schemes.js';

export function checkLinks(settings: Settings): void {
  const { upstream, routing } = settings;
  routing.downlinks.forEach((downlink, index) => checkLink(['routing', 'downlinks', index], downlink));
  if (!upstream) return;
  const url = new URL(upstream.url);
  if (!schemeOf(url)?.secure && !isLoopbackHost(url.hostname) && !upstream.insecure) {
    throw new SettingError(
      ['upstream', 'url'],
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
