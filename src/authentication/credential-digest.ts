import { createHash } from 'node:crypto';
import type { Credentials } from './credentials.js';

/** A value that may be stored, and that differs once the ID's credential was added, rotated, removed or blocked. */
export function credentialDigestOf(credentials: Credentials, identity: string): string {
  const facts = [
    identity,
    credentials.secretOf(identity),
    credentials.generationOf(identity),
    credentials.blockList.blocks(identity),
  ];
  return createHash('sha256').update(JSON.stringify(facts)).digest('base64');
}
