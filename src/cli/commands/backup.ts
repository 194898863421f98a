import type { Command } from 'commander';
import { auditAction } from '../control-request.js';
import { counted, formatBytes } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

export function define(command: Command): void {
  command
    .description('copy the store and the credentials, running or not, to a folder that opens as a dataDir')
    .argument('<dir>', 'a new or empty folder')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern backup /mnt/usb/postern-$(date +%F) --config gateway.yaml'))
    .action(async (directory: string, options: CommonOptions) => {
      const settings = await settingsFrom(options);
      const { backUp } = await import('../../admin/files/backup.js');
      const backup = await backUp(settings, directory);
      await auditAction(settings, 'backup', backup.directory);
      if (options.json) printJson(backup);
      else
        print(
          `Copied the store (${formatBytes(backup.bytes)}) and ${counted(backup.credentials, 'credential')} to ${backup.directory}.`,
        );
    });
}
