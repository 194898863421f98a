import { timingSafeEqual, type X509Certificate } from 'node:crypto';
import type { Authenticator } from '../protocol/binding.js';
import { absoluteId } from '../protocol/identifiers.js';
import type { Logger } from '../protocol/logger.js';
import { isLoopback } from '../protocol/network.js';
import { canonicalSerial } from './block-list.js';
import type { ImpersonationRules } from './impersonation-rules.js';
import type { Credentials } from './credentials.js';
import { digestOfSecret } from './enrolments.js';
import { LoginThrottle } from './login-throttle.js';

export function createAuthenticator(
  rules: ImpersonationRules,
  credentials: Credentials,
  logger: Logger,
): Authenticator {
  const throttle = new LoginThrottle();
  const { blockList } = credentials;

  const loginId = (name: string): string | undefined => {
    const id = name.length > 1 ? absoluteId(name, rules.home) : undefined;
    return id === rules.gateway ? undefined : id;
  };

  const preSharedKey: Authenticator['preSharedKey'] = (name) => {
    const identity = loginId(name);
    const secret = identity && !blockList.blocks(identity) && credentials.secretOf(identity);
    return identity && secret ? { identity, key: Buffer.from(secret) } : undefined;
  };

  return {
    preSharedKey,

    async login(name, password, { address, encrypted }) {
      const known = preSharedKey(name);
      const sentInClear = !encrypted && !isLoopback(address);
      if (
        known &&
        !sentInClear &&
        known.key.length === password.length &&
        timingSafeEqual(known.key, password)
      ) {
        return known.identity;
      }
      const failures = throttle.count(address ?? '');
      // Logs failure 1, 10, 100 and so on, to spare the disk. An unknown name is left out: it may be a secret.
      if (Number.isInteger(Math.log10(failures))) {
        const cause = sentInClear ? 'a password from another host needs TLS' : 'wrong name or password';
        logger.warn({ address, identity: known?.identity, failures }, `login refused: ${cause}`);
      }
      await throttle.wait(failures);
      return undefined;
    },

    wasRemoved(name, password) {
      const former = credentials.enrolments.get(loginId(name) ?? '')?.formerSecret;
      return former !== undefined && former === digestOfSecret(password);
    },

    identityOf(certificate) {
      const name = commonNameOf(certificate);
      if (name === undefined || blockList.has('certificate', canonicalSerial(certificate.serialNumber) ?? ''))
        return undefined;
      return rules.certified.get(name) ?? loginId(name);
    },

    mayActAs(name, peer) {
      const id = absoluteId(name, rules.home);
      if (blockList.blocks(id)) return false;
      const authenticatedId = rules.authenticatedId(peer);
      if (authenticatedId === undefined) return rules.whyIdNotAllowed(id, peer) === undefined;
      return id !== rules.gateway && (id === authenticatedId || peer.via === 'control');
    },

    maySubscribeToAll(peer) {
      const authenticatedId = rules.authenticatedId(peer);
      return (authenticatedId !== undefined && authenticatedId === rules.admin) || rules.trusts(peer);
    },

    onCredentialChange: (listener) => credentials.onChange(listener),
  };
}

/** Undefined unless there is exactly one. `subject` would have to be unescaped; the legacy form is exact. */
export function commonNameOf(certificate: X509Certificate): string | undefined {
  const name: unknown = certificate.toLegacyObject().subject?.CN;
  return typeof name === 'string' ? name : undefined;
}
