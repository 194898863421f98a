import type { Core } from '../../cse/core.js';
import type { AuditEntry } from '../command-schemas.js';

/** Whom the audit log names for what a gateway takes from its IN-CSE. */
export function byUpstream({ settings }: Pick<Core, 'settings'>): Pick<AuditEntry, 'from' | 'via'> {
  return { from: settings.upstream?.id ?? '', via: 'uplink' };
}
