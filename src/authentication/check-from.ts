// Checks From against the identity that the transport authenticated and, on MQTT, against the topic.
import type { Peer } from '../protocol/binding.js';
import { RequestError } from '../protocol/errors.js';
import { absoluteId, localStem, spRelativeId } from '../protocol/identifiers.js';
import { Status } from '../protocol/status.js';
import { quote } from '../util/value.js';
import type { ImpersonationRules } from './impersonation-rules.js';
import type { Originator } from './originator.js';

export function checkFrom(rules: ImpersonationRules, from: string, peer: Peer): Originator {
  const id = asksForId(from) ? undefined : absoluteId(from, rules.home);
  const authenticatedId = rules.authenticatedId(peer);
  if (authenticatedId === undefined) return checkUnauthenticated(rules, from, id, peer);
  if (authenticatedId === rules.gateway) throw mismatch("nobody may connect under the gateway's own ID");
  return checkAuthenticated(rules, from, id, authenticatedId, peer);
}

/** An AE that registers may leave its ID, or all but the first letter, to the CSE (TS-0001 clause 10.2.2.2). */
function asksForId(from: string): boolean {
  return from === '' || from === 'C' || from === 'S';
}

function checkAuthenticated(
  rules: ImpersonationRules,
  from: string,
  id: string | undefined,
  authenticatedId: string,
  peer: Peer,
): Originator {
  const { home } = rules;
  const topic = peer.sender === undefined ? authenticatedId : absoluteId(peer.sender, home);
  if (topic !== authenticatedId && (topic === undefined || topic !== id)) {
    throw mismatch(`the topic names ${quote(peer.sender)}, but the connection has proved ${authenticatedId}`);
  }
  const admin = authenticatedId === rules.admin;
  if (id === authenticatedId) return { from, id, authenticated: true, admin };
  const name = localStem(authenticatedId, home) ?? spRelativeId(authenticatedId, home);
  if (from === '' || (asksForId(from) && peer.via !== 'control' && name.startsWith(from))) {
    return { from: name, id: authenticatedId, authenticated: true, admin };
  }
  if (peer.via === 'control') {
    if (id === rules.gateway) throw mismatch(`From ${quote(from)} is the gateway's own ID`);
    return { from, id, authenticated: false, admin: false };
  }
  if (rules.mayRelay(authenticatedId)) return relayed(rules, from, id, authenticatedId);
  throw mismatch(`From is ${quote(from)}, but the connection has proved ${name}`);
}

function checkUnauthenticated(
  rules: ImpersonationRules,
  from: string,
  id: string | undefined,
  peer: Peer,
): Originator {
  const { sender } = peer;
  if (sender !== undefined && sender !== from) {
    const topic = absoluteId(sender, rules.home);
    if (topic === undefined || topic !== id) {
      requireIdAllowed(rules, sender, topic, peer);
      if (!asksForId(from)) {
        if (topic !== undefined && rules.trusts(peer) && rules.mayRelay(topic))
          return relayed(rules, from, id, topic);
        requireIdAllowed(rules, from, id, peer);
        throw mismatch(`From is ${quote(from)}, but the topic names ${quote(sender)}`);
      }
    }
  }
  requireIdAllowed(rules, from, id, peer);
  return { from, id, authenticated: false, admin: id !== undefined && id === rules.admin };
}

function requireIdAllowed(rules: ImpersonationRules, name: string, id: string | undefined, peer: Peer): void {
  const refusal = rules.whyIdNotAllowed(id, peer);
  if (refusal === undefined) return;
  throw new RequestError(
    Status.securityAssociationRequired,
    `${name ? quote(name) : 'the originator'} ${refusal}`,
  );
}

function relayed(rules: ImpersonationRules, from: string, id: string | undefined, relay: string): Originator {
  // A relayed From must be a valid ID, since a CSE forwards only for registered originators.
  const refusal = id === undefined ? 'is not an AE-ID or a CSE-ID' : rules.whyRelayNotAllowed(id, relay);
  if (refusal !== undefined) {
    throw mismatch(`${spRelativeId(relay, rules.home)} may not speak for ${quote(from)}, which ${refusal}`);
  }
  return { from, id, authenticated: false, admin: false, relayedBy: relay };
}

function mismatch(message: string): RequestError {
  return new RequestError(Status.notAuthenticated, message);
}
