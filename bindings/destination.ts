// Where an outbound TCP connection may go.
import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import type { SendOptions } from '../src/protocol/binding.js';
import { type RequestError, unreachable } from '../src/protocol/errors.js';
import { withoutBrackets } from '../src/protocol/network.js';
import { portOf } from '../src/protocol/schemes.js';

export interface Destination {
  readonly host: string;
  readonly port: number;
  readonly lookup?: LookupFunction;
}

/**
 * Options for `net.connect`, `tls.connect` or `http.request` that reach only what `mayConnect` allows. Node
 * looks up no literal address, so a refused one throws here; a refused name fails the socket. Both are 5103.
 */
export function destinationOf(url: URL, mayConnect: SendOptions['mayConnect']): Destination {
  const host = withoutBrackets(url.hostname);
  const port = portOf(url);
  if (host === '' || port === 0) throw unreachable('the URL has no host or port');
  if (!mayConnect) return { host, port };
  if (isIP(host) && !mayConnect(host, port)) throw forbiddenDestination(host, port);
  return { host, port, lookup: guardedLookup(port, mayConnect) };
}

export function forbiddenDestination(host: string, port: number): RequestError {
  return unreachable(`connecting to ${host} port ${port} is not allowed`);
}

// Gives the socket the same addresses that were checked. A second lookup could return others.
function guardedLookup(port: number, mayConnect: NonNullable<SendOptions['mayConnect']>): LookupFunction {
  return (host, options, done) => {
    lookup(host, { ...options, all: true }, (error, found) => {
      if (error) return done(error, []);
      const allowed = found.filter(({ address }) => mayConnect(address, port));
      const [first] = allowed;
      if (!first) done(forbiddenDestination(host, port), []);
      else if (options.all) done(null, allowed);
      else done(null, first.address, first.family);
    });
  };
}
