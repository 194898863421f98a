import { timingSafeEqual, type X509Certificate } from 'node:crypto';
import type { Authenticator } from '../protocol/binding.js';
import { absoluteId } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { isLoopback } from '../protocol/network.js';
import type { ImpersonationRules } from './impersonation-rules.js';
import type { Credentials } from './credentials.js';
import { LoginThrottle } from './login-throttle.js';

export function createAuthenticator(
  claims: ImpersonationRules,
  credentials: Credentials,
  logger: Logger,
): Authenticator {
  const delay = new LoginThrottle();

  const provable = (name: string): string | undefined => {
    const id = name.length > 1 ? absoluteId(name, claims.home) : undefined;
    return id === claims.gateway ? undefined : id;
  };

  const preSharedKey: Authenticator['preSharedKey'] = (name) => {
    const identity = provable(name);
    const secret = identity && credentials.secretOf(identity);
    return identity && secret ? { identity, key: Buffer.from(secret) } : undefined;
  };

  return {
    preSharedKey,

    async login(name, password, { address, encrypted }) {
      const known = preSharedKey(name);
      const overheard = !encrypted && !isLoopback(address);
      if (
        known &&
        !overheard &&
        known.key.length === password.length &&
        timingSafeEqual(known.key, password)
      ) {
        return known.identity;
      }
      const failures = delay.count(address ?? '');
      // Ever more rarely, to spare the disk. An unknown name is left out, as it may be a misplaced secret.
      if (Number.isInteger(Math.log10(failures))) {
        const cause = overheard ? 'a password from another host needs TLS' : 'wrong name or password';
        logger.warn({ address, identity: known?.identity, failures }, `login refused: ${cause}`);
      }
      await delay.wait(failures);
      return undefined;
    },

    identityOf(certificate) {
      const name = commonNameOf(certificate);
      return name === undefined ? undefined : (claims.certified.get(name) ?? provable(name));
    },

    mayActAs(name, peer) {
      const id = absoluteId(name, claims.home);
      const proved = claims.authenticatedId(peer);
      if (proved === undefined) return claims.whyIdNotAllowed(id, peer) === undefined;
      return id !== claims.gateway && (id === proved || peer.via === 'control');
    },

    mayHearAll(peer) {
      const proved = claims.authenticatedId(peer);
      return (proved !== undefined && proved === claims.admin) || claims.trusts(peer);
    },

    onCredentialChange: (listener) => credentials.onChange(listener),
  };
}

/** Undefined unless there is exactly one. `subject` would have to be unescaped; the legacy form is exact. */
function commonNameOf(certificate: X509Certificate): string | undefined {
  const name: unknown = certificate.toLegacyObject().subject?.CN;
  return typeof name === 'string' ? name : undefined;
}
