import type { Command } from 'commander';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

export function define(command: Command): void {
  command
    .description("put a backup in the place of a stopped gateway's store, which is kept")
    .argument('<dir>', 'what `postern backup` made')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern restore /mnt/usb/postern-2026-03-02 --config gateway.yaml'))
    .action(async (directory: string, options: CommonOptions) => {
      const settings = await settingsFrom(options);
      const { restore } = await import('../../admin/files/restore.js');
      const { kept } = await restore(settings, directory);
      if (options.json) return printJson({ dataDir: settings.dataDir, kept });
      print(
        `Restored ${directory} into ${settings.dataDir}.`,
        'Policies, limits and credentials are as they were then, so revoke again what you have revoked since.',
        ...(kept === undefined ? [] : [`What was there is kept in ${kept}.`]),
      );
    });
}
