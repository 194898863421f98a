import { once } from 'node:events';
import type { Command } from 'commander';
import { createLogger } from '../../admin/logger.js';
import { describeCompiledRule } from '../../policy/text/describe-rule.js';
import { UsageError } from '../../protocol/errors.js';
import { type CommonOptions, configOption, example, settingsFrom } from '../options.js';
import { print, printError } from '../output.js';

interface Options extends CommonOptions {
  readonly id: string;
  readonly name: string;
  readonly check?: boolean;
}

export function define(command: Command): void {
  command
    .description("answer gateways from a policy file, as an AE behind another vendor's IN-CSE")
    .argument('<file>', 'the fleet policy: rules in words, in YAML or JSON')
    .addOption(configOption())
    .option('--id <id>', 'its AE-ID', 'Cauthority')
    .option('--name <name>', 'the name of its AE', 'authority')
    .option('--check', 'print the rules as they are understood, and stop')
    .addHelpText('after', example('postern authority fleet.yaml --config authority.yaml'))
    .action(run);
}

async function run(path: string, options: Options): Promise<void> {
  const settings = await settingsFrom(options);
  const { registrarOf, startDasServer } = await import('../../services/fleet/standalone/server.js');
  const { readFleetFile } = await import('../../services/fleet/standalone/fleet-file.js');
  const { home } = registrarOf(settings);
  const file = await readFleetFile(path, home);
  const { rules } = file.policy;
  if (options.check)
    return print(
      ...rules.map((rule) => `${rule.position + 1}. ${describeCompiledRule(rule)}`),
      `${path} is valid.`,
    );

  const { http } = settings;
  if (!http) throw new UsageError('an authority needs http, on which the IN-CSE calls it');
  const { BINDINGS, createClient } = await import('../../gateway.js');
  const { startHttp } = await BINDINGS.http.server();
  process.on('SIGHUP', () => printError('not reloaded: an authority reads its settings only at its start'));
  const stopping = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
  const client = createClient(home, settings.limits);
  const server = await startDasServer(settings, {
    id: options.id,
    name: options.name,
    file,
    client,
    logger: createLogger(settings.log),
    listen: (context) =>
      startHttp(http, context, (_page, _request, response) => response.writeHead(404).end()),
    onReady: (address, urls) => print(`postern: the authority ${address} is ready on ${urls.join(' ')}`),
  });
  await stopping;
  await server.close();
  await client.close();
}
