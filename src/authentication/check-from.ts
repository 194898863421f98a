// From is only a claim. This holds it against what the transport proved and, on MQTT, against the topic.
import type { Peer } from '../protocol/binding.js';
import { RequestError } from '../protocol/errors.js';
import { absoluteId, localStem, spRelativeId } from '../protocol/identifiers.js';
import { Status } from '../protocol/status.js';
import { quote } from '../protocol/value.js';
import type { ImpersonationRules } from './impersonation-rules.js';
import type { Originator } from './originator.js';

export function checkFrom(claims: ImpersonationRules, from: string, peer: Peer): Originator {
  const id = asksForId(from) ? undefined : absoluteId(from, claims.home);
  const proved = claims.authenticatedId(peer);
  if (proved === undefined) return checkUnproved(claims, from, id, peer);
  if (proved === claims.gateway) throw mismatch("nobody may connect under the gateway's own ID");
  return checkProved(claims, from, id, proved, peer);
}

/** An AE that registers may leave its ID, or all but the first letter, to the CSE (TS-0001 clause 10.2.2.2). */
function asksForId(from: string): boolean {
  return from === '' || from === 'C' || from === 'S';
}

function checkProved(
  claims: ImpersonationRules,
  from: string,
  id: string | undefined,
  proved: string,
  peer: Peer,
): Originator {
  const { home } = claims;
  const topic = peer.sender === undefined ? proved : absoluteId(peer.sender, home);
  if (topic !== proved && (topic === undefined || topic !== id)) {
    throw mismatch(`the topic names ${quote(peer.sender)}, but the connection has proved ${proved}`);
  }
  const admin = proved === claims.admin;
  if (id === proved) return { from, id, authenticated: true, admin };
  const name = localStem(proved, home) ?? spRelativeId(proved, home);
  if (from === '' || (asksForId(from) && peer.via !== 'control' && name.startsWith(from))) {
    return { from: name, id: proved, authenticated: true, admin };
  }
  if (peer.via === 'control') {
    if (id === claims.gateway) throw mismatch(`From ${quote(from)} is the gateway's own ID`);
    return { from, id, authenticated: false, admin: false };
  }
  if (claims.mayRelay(proved)) return relayed(claims, from, id, proved);
  throw mismatch(`From is ${quote(from)}, but the connection has proved ${name}`);
}

function checkUnproved(
  claims: ImpersonationRules,
  from: string,
  id: string | undefined,
  peer: Peer,
): Originator {
  const { sender } = peer;
  if (sender !== undefined && sender !== from) {
    const topic = absoluteId(sender, claims.home);
    if (topic === undefined || topic !== id) {
      requireClaim(claims, sender, topic, peer);
      if (!asksForId(from)) {
        if (topic !== undefined && claims.trusts(peer) && claims.mayRelay(topic))
          return relayed(claims, from, id, topic);
        requireClaim(claims, from, id, peer);
        throw mismatch(`From is ${quote(from)}, but the topic names ${quote(sender)}`);
      }
    }
  }
  requireClaim(claims, from, id, peer);
  return { from, id, authenticated: false, admin: id !== undefined && id === claims.admin };
}

function requireClaim(claims: ImpersonationRules, name: string, id: string | undefined, peer: Peer): void {
  const refusal = claims.whyIdNotAllowed(id, peer);
  if (refusal === undefined) return;
  throw new RequestError(
    Status.securityAssociationRequired,
    `${name ? quote(name) : 'the originator'} ${refusal}`,
  );
}

function relayed(
  claims: ImpersonationRules,
  from: string,
  id: string | undefined,
  relay: string,
): Originator {
  // A CSE that forwards has a registered originator to name, so anything else is an attempt at a disguise.
  const refusal = id === undefined ? 'is not an AE-ID or a CSE-ID' : claims.refusalOfRelay(id, relay);
  if (refusal !== undefined) {
    throw mismatch(`${spRelativeId(relay, claims.home)} may not speak for ${quote(from)}, which ${refusal}`);
  }
  return { from, id, authenticated: false, admin: false, relayedBy: relay };
}

function mismatch(message: string): RequestError {
  return new RequestError(Status.notAuthenticated, message);
}
