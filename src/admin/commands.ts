// The control commands that take only a few lines.
import { randomUUID } from 'node:crypto';
import * as v from 'valibot';
import { absoluteId } from '../protocol/identifiers.js';
import type { ResponsePrimitive } from '../protocol/primitive.js';
import type { Fields } from '../util/value.js';
import { readInput } from './input.js';
import { AUDIT_KINDS, type AuditEntry } from './command-schemas.js';
import type { AdminContext } from './context.js';

const auditInput = v.object({
  kinds: v.optional(v.array(v.picklist(AUDIT_KINDS)), [...AUDIT_KINDS]),
  from: v.optional(v.string()),
  limit: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1)), 50),
});
const noteInput = v.object({
  operation: v.picklist(['backup', 'export', 'certificate issue', 'console login', 'console change']),
  target: v.string(),
});

/** Handles a request, as the admin unless it has `fr`. */
export async function request(
  { core }: Pick<AdminContext, 'core'>,
  primitive: Fields,
): Promise<ResponsePrimitive> {
  return core.cse.handle({ rqi: randomUUID(), ...primitive }, { via: 'control' });
}

export function readAudit(
  { audit, core }: Pick<AdminContext, 'audit' | 'core'>,
  input: Fields,
): Promise<AuditEntry[]> {
  const { kinds, from, limit } = readInput(auditInput, input);
  const canonical = (id: string): string => absoluteId(id, core.home) ?? id;
  return audit.read(
    limit,
    (entry) =>
      kinds.includes(entry.kind) && (from === undefined || canonical(entry.from) === canonical(from)),
  );
}

/** Records an action that the operator took outside the gateway's process. */
export async function auditAdminAction({ audit }: Pick<AdminContext, 'audit'>, input: Fields): Promise<null> {
  const { operation, target } = readInput(noteInput, input);
  await audit.note('admin', operation, target);
  return null;
}

export async function acceptClock({
  core: { clock },
  audit,
}: AdminContext): Promise<{ before: string; time: string }> {
  const before = new Date(clock.now()).toISOString();
  await clock.accept();
  await audit.note('admin', 'clock accept', `from ${before}`);
  return { before, time: new Date(clock.now()).toISOString() };
}
