import { type Command, Option } from 'commander';
import { grantsSchema } from '../../admin/command-schemas.js';
import type { Fields } from '../../util/value.js';
import { callGateway } from '../control-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson, printTable } from '../output.js';

interface Options extends CommonOptions {
  readonly gateway?: string;
  readonly originator?: string;
  readonly resource?: string;
  readonly all?: boolean;
}

const COLUMNS = ['id', 'originator', 'resource', 'expires', 'server'] as const;

export function define(command: Command): void {
  withCommonOptions(command)
    .description('list what servers have granted on this gateway')
    .addHelpText('after', example('postern grants --config gateway.yaml'))
    .action((options: Options) => run('grants.list', {}, options, 'There is no grant.'));

  const revoke = withCommonOptions(command.command('revoke'))
    .description('end grants now; the next refusal asks the server again')
    .argument('[ids...]', 'grants, by the ID in the list')
    .option('--originator <id>', 'those of this originator')
    .option('--resource <path>', 'those on this resource')
    .option('--all', 'every grant')
    .addHelpText('after', example('postern grants revoke --originator Cfitter --config gateway.yaml'))
    .action((ids: string[]) => {
      const options = revoke.optsWithGlobals<Options>();
      const { originator, resource, all } = options;
      return run(
        'grants.revoke',
        { ids, originator, resource, all },
        options,
        'There was no grant.',
        'Revoked:',
      );
    });
}

function withCommonOptions(command: Command): Command {
  return command
    .addOption(configOption())
    .addOption(new Option('--gateway <id>', 'on an IN-CSE: the gateway whose grants are meant'))
    .addOption(jsonOption());
}

async function run(
  name: string,
  input: Fields,
  options: Options,
  none: string,
  ...heading: string[]
): Promise<void> {
  const grants = await callGateway(
    await settingsFrom(options),
    name,
    { ...input, gateway: options.gateway },
    grantsSchema,
  );
  if (options.json) return printJson(grants);
  if (grants.length === 0) return print(none);
  print(...heading);
  printTable([
    COLUMNS.map((column) => column.toUpperCase()),
    ...grants.map((grant) => COLUMNS.map((column) => grant[column])),
  ]);
}
