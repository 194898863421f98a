import type { Command } from 'commander';
import { addGateway } from '../../admin/enrolment/add.js';
import { addedGatewaySchema } from '../../admin/enrolment/schemas.js';
import { readServerCertificates } from '../../config/tls-files.js';
import { parseResult } from '../control-request.js';
import { runOnCredentials } from '../credential-request.js';
import { formatTime } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption } from '../options.js';
import { print, printError, printJson } from '../output.js';
import { duration } from '../times.js';

interface AddOptions extends CommonOptions {
  readonly host?: string;
  readonly expires?: number;
  readonly replace?: boolean;
}

export function defineAdd(command: Command): void {
  command
    .description('print a join string, with which one gateway can enrol once')
    .argument('<id>', "the gateway's CSE-ID, such as /mn-7")
    .option(
      '--host <name[:port]>',
      'where the gateway reaches this IN-CSE (default: a name in its certificate)',
    )
    .option('--expires <duration>', 'how long the string works, such as 15m or 7d (default: 24h)', duration)
    .option('--replace', 'for a machine that takes the place of the one with this ID, from when it joins')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern fleet add /mn-7 --expires 7d'))
    .action(add);
}

/** Standard output holds only the string, so that it can be piped. */
async function add(id: string, options: AddOptions): Promise<void> {
  const input = { id, host: options.host, lifetimeMs: options.expires, replace: options.replace };
  const answer = await runOnCredentials('fleet.add', input, options, (credentials, settings) =>
    addGateway(
      { settings, credentials, certificates: readServerCertificates(settings), now: Date.now() },
      input,
    ),
  );
  const added = parseResult(addedGatewaySchema, answer);
  if (options.json) return printJson(added);
  print(added.joinString);
  for (const warning of added.warnings) printError(`warning: ${warning}`);
  if (added.withdrewEarlier) printError(`the earlier join string for ${id} no longer works`);
  printError(`with this secret, ${id} can join ${added.url} once, until ${formatTime(added.expires)}`);
  printError('on the gateway, run `postern init --join` and paste it');
}
