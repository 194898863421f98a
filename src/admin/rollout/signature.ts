// Signs an offer, so that a gateway need not trust the broker between it and its IN-CSE.
import { type KeyObject, sign, verify } from 'node:crypto';
import type { RolloutOffer } from './wire.js';

/** Whom an offer is for, by its absolute ID, and the random text of the report that it answers. */
export interface OfferRecipient {
  readonly gateway: string;
  readonly challenge: string;
}

export function signOffer(
  offer: RolloutOffer,
  recipient: OfferRecipient,
  key: KeyObject,
): RolloutOffer['signature'] {
  return Uint8Array.from(sign(null, signedBytes(offer, recipient), key));
}

export function isSignedFor(offer: RolloutOffer, recipient: OfferRecipient, key: KeyObject): boolean {
  return offer.signature !== undefined && verify(null, signedBytes(offer, recipient), key, offer.signature);
}

/** The digests cover the files. */
function signedBytes({ policy, blocks }: RolloutOffer, { gateway, challenge }: OfferRecipient): Buffer {
  const members = ['postern rollout', gateway, challenge, policy?.version, policy?.digest, blocks?.digest];
  return Buffer.from(JSON.stringify(members));
}
