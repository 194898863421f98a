import { resolve } from 'node:path';
import type { Command } from 'commander';
import { UsageError } from '../../protocol/errors.js';
import { auditAction } from '../control-request.js';
import { counted, withProgress } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

export function define(command: Command): void {
  command
    .description('write every resource as JSON Lines, whether or not the gateway runs')
    .argument('<file>', 'a new file')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern export site.jsonl --config gateway.yaml'))
    .action(async (name: string, options: CommonOptions) => {
      // A stalled pipe would hold the snapshot open, and so keep the running gateway from reusing store pages.
      if (name === '-') throw new UsageError('an export goes to a file, not to standard output');
      const [settings, file] = [await settingsFrom(options), resolve(name)];
      const { exportTo } = await import('../../admin/files/export.js');
      const resources = await withProgress((progress) => exportTo(settings, file, progress));
      await auditAction(settings, 'export', file);
      if (options.json) printJson({ file, resources });
      else print(`Exported ${counted(resources, 'resource')} to ${file}.`);
    });
}
