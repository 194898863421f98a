import type { Command } from 'commander';
import * as v from 'valibot';
import type { Heads } from '../../admin/files/verify-audit.js';
import { readDocument } from '../../config/document.js';
import { UsageError } from '../../protocol/errors.js';
import { counted } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

interface VerifyOptions extends CommonOptions {
  readonly since?: string;
}

export function defineVerify(audit: Command): void {
  const command = audit
    .command('verify')
    .description('check the hashes of the audit log, whether or not the gateway runs; exits 1 on a fault')
    .option('--since <file>', 'also check that the log continues an earlier report, saved with --json')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern audit verify --since last-week.json'));
  // `--config` and `--json` may also stand before `verify`.
  command.action(() => verify(command.optsWithGlobals<VerifyOptions>()));
}

async function verify(options: VerifyOptions): Promise<void> {
  const settings = await settingsFrom(options);
  const earlier = options.since === undefined ? {} : await readHeads(options.since);
  const { inspect, ownerOf } = await import('../../admin/files/disk.js');
  const { verifyAudit } = await import('../../admin/files/verify-audit.js');
  const report = await inspect(settings.dataDir, ownerOf(settings), (store) => verifyAudit(store, earlier));
  const { entries, unchained, dropped, faults } = report;
  if (faults.length > 0) process.exitCode = 1;
  if (options.json) return printJson(report);
  print(
    ...faults,
    faults.length > 0
      ? `The audit log has ${counted(faults.length, 'fault')}.`
      : `The audit log is intact. Entries checked: ${entries - unchained}.`,
    ...(unchained > 0 ? [`Entries from an earlier version that have no hash yet: ${unchained}.`] : []),
    ...dropped.map(
      (partition) => `${partition}: the entry that the earlier report ended with has been dropped since.`,
    ),
  );
}

async function readHeads(file: string): Promise<Heads> {
  const { headsSchema } = await import('../../admin/files/verify-audit.js');
  const report = v.safeParse(v.object({ heads: headsSchema }), (await readDocument(file)).value);
  if (!report.success) throw new UsageError(`${file} is no report of "postern audit verify --json"`);
  return report.output.heads;
}
