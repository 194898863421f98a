// What a binding needs around it, without the core.
import { absoluteId, ownId } from '../../src/protocol/identifiers.js';
import { isLoopback } from '../../src/protocol/network.js';
import { Status } from './names.js';

export const home = { spId: '//example.org', id: '/mn-1', name: 'gateway' };

export const limits = {
  payloadBytes: 256 * 1024,
  nesting: 32,
  connections: 1000,
  connectionsPerPeer: 64,
  transfersPerPeer: 8,
  includeLoopback: false,
};

/** An `Authenticator` whose credentials a test sets and removes. A certificate's common name is its ID. */
export class MemoryAuthenticator {
  #secrets = new Map();
  #listeners = new Set();

  /** Adds or rotates a credential, and returns the absolute ID that it proves. */
  set(id, secret) {
    const identity = absoluteId(id, home);
    this.#secrets.set(identity, Buffer.from(secret));
    this.#changed(identity);
    return identity;
  }

  remove(id) {
    const identity = absoluteId(id, home);
    this.#secrets.delete(identity);
    this.#changed(identity);
  }

  preSharedKey(name) {
    const identity = absoluteId(name, home);
    const key = this.#secrets.get(identity);
    return key && { identity, key };
  }

  async login(name, password, from) {
    const known = this.preSharedKey(name);
    const confidential = from.encrypted || isLoopback(from.address);
    return confidential && known?.key.equals(password) ? known.identity : undefined;
  }

  identityOf(certificate) {
    return absoluteId(/^CN=(.*)$/m.exec(certificate.subject)?.[1] ?? '', home);
  }

  mayActAs(id, peer) {
    const identity = absoluteId(id, home);
    if (peer.identity !== undefined) return identity === peer.identity;
    return (
      !this.#secrets.has(identity) && identity !== ownId(home) && identity !== absoluteId('CAdmin', home)
    );
  }

  maySubscribeToAll(peer) {
    return peer.identity === absoluteId('CAdmin', home);
  }

  onCredentialChange(listener) {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #changed(identity) {
    for (const listener of this.#listeners) listener(identity);
  }
}

/**
 * A `BindingContext`, with any part overridden; `limits` may be partial. `answer(request, peer)` stands for the
 * core and by default echoes the content with 2000. `calls` and `logs` record what the binding did.
 */
export function bindingContext({ answer = echo, ...overrides } = {}) {
  const calls = [];
  const logs = [];
  const log = (level) => (details, message) => logs.push({ level, details, message });
  return {
    home,
    handler: {
      handle(request, peer) {
        calls.push({ request, peer });
        return answer(request, peer);
      },
    },
    watcher: { watch: () => undefined },
    authenticator: new MemoryAuthenticator(),
    certificates: {},
    logger: { debug: log('debug'), info: log('info'), warn: log('warn'), error: log('error') },
    ...overrides,
    limits: { ...limits, ...overrides.limits },
    calls,
    logs,
  };
}

function echo({ rqi, rvi, pc }) {
  return { rsc: Status.ok, rqi, rvi, pc };
}
