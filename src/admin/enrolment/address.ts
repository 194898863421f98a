// The address at which a gateway reaches its IN-CSE.
import type { X509Certificate } from 'node:crypto';
import { isIPv4, isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { is } from 'valibot';
import { hostsIn, ownHosts } from '../../authentication/certificates.js';
import { host as hostSchema } from '../../config/setting-types.js';
import { UsageError } from '../../protocol/errors.js';
import { isLoopbackHost, withoutBrackets } from '../../protocol/network.js';
import { quote } from '../../util/value.js';

/** Reads `name`, `name:port`, an IPv6 address, or one in brackets with a port. */
export function readHostAndPort(text: string, flag: string): { host: string; port: number | undefined } {
  const [, name = '', digits] = isIPv6(text) ? [text, text] : (/^(.*?)(?::(\d+))?$/.exec(text) ?? []);
  const [host, port] = [withoutBrackets(name), digits === undefined ? undefined : Number(digits)];
  const isHost = is(hostSchema, host) && host.length <= 253 && !host.includes('%');
  if (!isHost || port === 0 || (port ?? 0) > 65_535)
    throw new UsageError(
      `${flag} must be a host name or an IP address, with or without :port, not ${quote(text)}`,
    );
  return { host, port };
}

/** A name that the operator put in the certificate, or else an address of this machine. Its own name seldom resolves. */
export function defaultJoinHost(certificate: X509Certificate, listenHost: string): string {
  const names = hostsIn(certificate).filter((name) => !name.includes('*'));
  const own = ownHosts();
  // `postern init` puts the names that it was given before the machine's own, and `cert add-name` after them.
  const chosen = names[0] === hostname() ? names.slice(1).findLast((name) => !own.includes(name)) : names[0];
  if (chosen !== undefined) return chosen;
  if (listenHost !== '0.0.0.0' && listenHost !== '::') return listenHost;
  return own.find((name) => isIPv4(name) && !isLoopbackHost(name)) ?? '127.0.0.1';
}
