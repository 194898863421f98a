import type { Command } from 'commander';
import { changeBlockList, ID_HELP } from '../credential-request.js';
import { type CommonOptions, configOption, example, jsonOption } from '../options.js';

export const BLOCK_EXAMPLE = 'postern device block Cpump --config gateway.yaml';

export function defineBlock(command: Command): void {
  command
    .description('refuse an ID everything, and end its connections, subscriptions and grants')
    .argument('<id>', ID_HELP)
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example(BLOCK_EXAMPLE))
    .action((id: string, options: CommonOptions) =>
      changeBlockList(
        'device.block',
        { id },
        options,
        `Blocked ${id}. Its resources and its credential are kept.`,
      ),
    );
}
