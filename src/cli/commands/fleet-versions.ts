import type { Command } from 'commander';
import { overviewSchema, versionSchema } from '../../admin/rollout/schemas.js';
import { callGateway } from '../control-request.js';
import { formatTime } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson, printTable } from '../output.js';
import { conclude, printResults, versionArgument, waitOption, type WaitOptions } from '../publish.js';

export function defineVersions(command: Command): void {
  command
    .description("list the published policy files, and each gateway's result")
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern fleet versions --config cloud.yaml'))
    .action(list);
}

export function definePromote(command: Command): void {
  command
    .description('offer a version that only its canaries have to all of its gateways')
    .addArgument(versionArgument('without it, the latest that waits'))
    .option('--force', 'even if a canary has not applied it')
    .addOption(waitOption())
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern fleet promote --wait 30'))
    .action(async (version: number | undefined, options: WaitOptions & { force?: boolean }) => {
      const settings = await settingsFrom(options);
      const input = { version, force: options.force };
      await conclude(settings, await callGateway(settings, 'fleet.promote', input, versionSchema), options);
    });
}

async function list(options: CommonOptions): Promise<void> {
  const overview = await callGateway(await settingsFrom(options), 'fleet.versions', {}, overviewSchema);
  if (options.json) return printJson(overview);
  const { versions, gateways } = overview;
  if (versions.length === 0) print('No policy file has been published.');
  else
    printTable([
      ['VERSION', 'PUBLISHED', 'FILE', 'TO', 'APPLIED'],
      ...versions.map(({ version, published, file, restores, to, canary }) => {
        const own = gateways.filter(({ wanted }) => wanted === version);
        const applied = own.filter(({ state }) => state === 'applied');
        return [
          String(version),
          formatTime(published),
          restores === undefined ? file : `${file} (as in ${restores})`,
          canary ? `${canary.join(', ')} (canary for ${to.join(', ')})` : to.join(', '),
          own.length === 0 ? '' : `${applied.length} of ${own.length}`,
        ];
      }),
    ]);
  printResults(gateways);
}
