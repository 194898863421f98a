import { type CseIdentity, localStem, spRelativeId } from '../protocol/identifiers.js';
import { ROOT } from '../protocol/mqtt-topic.js';
import { pathOfAddress } from '../protocol/uri.js';
import { isMqtt, readUrl } from './egress-guard.js';

/**
 * Under `strict`, the path of a point of access goes before the request's own path or topic (TS-0010 clause 6.6).
 * In the other dialects it replaces them, as the path of a notification URL does.
 */
export function withPathAsPrefix(
  point: string,
  request: { to: string; receiver: string; serialization: string },
  home: CseIdentity,
): string {
  const url = readUrl(point);
  if (!url || url.pathname.length <= 1) return point;
  const { to, receiver, serialization } = request;
  const level = localStem(receiver, home) ?? spRelativeId(receiver, home).slice(1).replaceAll('/', ':');
  const own = isMqtt(url)
    ? `${ROOT}req${home.id}/${level}/${serialization}`
    : `/${pathOfAddress(to).map(encodeURIComponent).join('/')}`;
  url.pathname = url.pathname.replace(/\/$/, '') + own;
  return url.href;
}
