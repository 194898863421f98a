import type { Command } from 'commander';
import * as v from 'valibot';
import { AUDIT_KINDS, type AuditEntry, auditEntrySchema } from '../../admin/command-schemas.js';
import { UsageError } from '../../protocol/errors.js';
import { items, positive } from '../arguments.js';
import { callGateway } from '../control-request.js';
import { formatTime } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';
import { defineVerify } from './audit-verify.js';

interface AuditOptions extends CommonOptions {
  readonly kind?: string[];
  readonly from?: string;
  readonly limit: number;
}

export function define(command: Command): void {
  command
    .description("show the latest refusals, admin's acts, changes to access and audited writes, oldest first")
    .option('--kind <kinds>', `only these, of ${AUDIT_KINDS.join(', ')}`, items)
    .option('--from <id>', 'only those of this originator')
    .option('-n, --limit <count>', 'how many', positive, 50)
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern audit --kind policy,credential -n 200'))
    .action(audit);
  defineVerify(command);
}

async function audit(options: AuditOptions): Promise<void> {
  const { kind: kinds, from, limit } = options;
  if (!v.is(v.optional(v.array(v.picklist(AUDIT_KINDS))), kinds))
    throw new UsageError(`--kind takes ${AUDIT_KINDS.join(', ')}`);
  const entries = await callGateway(
    await settingsFrom(options),
    'audit',
    { kinds, from, limit },
    v.array(auditEntrySchema),
  );
  if (options.json) printJson(entries);
  else print(...(entries.length > 0 ? entries.map(lineOf) : ['There are no such entries.']));
}

function lineOf({
  time,
  kind,
  from,
  operation,
  target,
  count,
  until,
  status,
  via,
  address,
  detail,
}: AuditEntry): string {
  const facts = [
    status,
    [via, address].filter(Boolean).join(' '),
    count && `${count} times since ${formatTime(time)}`,
  ];
  const extra = facts.some(Boolean) ? ` (${facts.filter(Boolean).join(', ')})` : '';
  return `${formatTime(until ?? time)} ${kind.padEnd(10)} ${from} ${operation} ${target}${extra}${detail ? `: ${detail}` : ''}`;
}
