// The request-target: percent-encoding around the paths and queries that HTTP shares with CoAP.
import { badRequest } from '../../src/protocol/errors.js';
import type { RequestPrimitive } from '../../src/protocol/primitive.js';
import { addressOfPath, applyQuery, pathOfAddress, type QueryPair } from '../../src/protocol/uri.js';
import { quote } from '../../src/util/value.js';

const SCHEME_AND_HOST = /^https?:\/\/[^/?#]*/i;

/** Sets `to` and the parameters in the query. */
export function applyTarget(request: RequestPrimitive, target: string): void {
  const [located, fragment] = splitAt(target.replace(SCHEME_AND_HOST, ''), '#');
  const [path, query] = splitAt(located, '?');
  if (!path.startsWith('/')) throw badRequest(`${quote(target)} is not a path`);
  const address = addressOfPath(path.slice(1).split('/').map(unescape));
  // It would be read as the start of a query, and the request would reach the resource that is named before it.
  if (address.includes('?')) throw badRequest(`no name holds a question mark, as in ${quote(path)}`);
  request.to = fragment === undefined ? address : `${address}#${unescape(fragment)}`;
  if (!query) return;
  const pairs = query.split('&').filter((pair) => pair !== '');
  applyQuery(request, pairs.map(readPair));
}

export function pathOf(address: string): string {
  return `/${pathOfAddress(address).map(escape).join('/')}`;
}

export function withQuery(target: string, query: readonly QueryPair[]): string {
  if (query.length === 0) return target;
  // Other lists may repeat their name, but atrl stands once (TS-0009 clause 6.2.2.2).
  const attributes = query.filter(([name]) => name === 'atrl').map(([, value]) => escape(value));
  const pairs = query.filter(([name]) => name !== 'atrl').map((pair) => pair.map(escape).join('='));
  if (attributes.length > 0) pairs.push(`atrl=${attributes.join('+')}`);
  return `${target}${target.includes('?') ? '&' : '?'}${pairs.join('&')}`;
}

export function splitAt(text: string, separator: string): [before: string, after?: string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

function readPair(pair: string): QueryPair {
  const [name, value = ''] = splitAt(pair, '=');
  return [unescape(name), unescape(value)];
}

function escape(text: string): string {
  return encodeURIComponent(text.toWellFormed());
}

// Not form decoding: `+` stays, because it joins the items of a list.
function unescape(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    throw badRequest(`${quote(text)} is not percent-encoded UTF-8`);
  }
}
