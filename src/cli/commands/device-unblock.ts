import type { Command } from 'commander';
import {
  changeBlockList,
  type CredentialOptions,
  ID_HELP,
  keepSubscriptionsOption,
  printSuspension,
} from '../credential-request.js';
import { configOption, example, jsonOption } from '../options.js';

export function defineUnblock(command: Command): void {
  command
    .description('admit a blocked ID again')
    .argument('<id>', ID_HELP)
    .addOption(keepSubscriptionsOption())
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern device unblock Cpump --config gateway.yaml'))
    .action(async (id: string, options: CredentialOptions) => {
      await changeBlockList('device.unblock', { id }, options, `Unblocked ${id}.`);
      printSuspension(options);
    });
}
