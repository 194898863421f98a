import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { is } from 'valibot';
import { parseSettings } from '../../config/parse.js';
import { firstExisting, LOCAL_FILE, resolvePath, SYSTEM_FILE } from '../../config/paths.js';
import { host } from '../../config/setting-types.js';
import { FILE_VARIABLE } from '../../config/environment.js';
import { UsageError } from '../../protocol/errors.js';
import { quote } from '../../util/value.js';
import { items } from '../arguments.js';
import { initialFiles } from '../initial-files.js';
import type { JoinOptions } from '../join/join.js';
import { writeNewFiles } from '../new-files.js';
import { example } from '../options.js';
import { print, printTable } from '../output.js';

interface InitOptions extends JoinOptions {
  readonly role?: 'mn' | 'in';
  readonly id?: string;
  readonly spId?: string;
  readonly config?: string;
  readonly join?: string | true;
}

const JOIN_FLAGS = { via: '--via', acceptPolicies: '--accept-policies', replicate: '--replicate' } as const;

export function define(command: Command): void {
  command
    .description('write a configuration for the field, with keys and certificates, or join a fleet')
    .argument('[folder]', 'where to write (default: here; with --join, wherever the configuration is)')
    .option('-c, --config <file>', 'the configuration to write, in place of gateway.yaml in the folder')
    .addOption(
      new Option('--role <role>', 'in for the IN-CSE above a fleet (default: mn, a gateway)').choices([
        'mn',
        'in',
      ]),
    )
    .option('--id <cse-id>', 'its CSE-ID (default: /mn-1, or /in-1)')
    .option('--sp-id <domain>', 'the service provider (default: //example.org)')
    .option('--data-dir <folder>', 'where to keep the data (default: data, beside the configuration)')
    .option(
      '--host <name>',
      "a name or address for the certificate, besides this machine's own; may be repeated",
      (name, earlier?: string[]) => [...(earlier ?? []), name],
    )
    .addOption(
      new Option(
        '--join [string]',
        'enrol with a string from `postern fleet add`; without one, read standard input',
      ).conflicts(['role', 'id', 'spId']),
    )
    .option('--via <name[:port]>', 'with --join: where to reach the IN-CSE, if not where the string says')
    .option('--accept-policies', 'with --join: take policy files from the IN-CSE')
    .option(
      '--replicate <addresses>',
      "with --join: what to send up with its readings, such as 'gateway/*'",
      items,
    )
    .addHelpText(
      'after',
      example(
        'postern init /etc/postern --id /mn-7 --data-dir /var/lib/postern',
        'postern init --role in --host cloud.example.org',
        "postern init --join --replicate 'gateway/*' < mn-7.txt",
      ),
    )
    .action(init);
}

async function init(folder: string | undefined, options: InitOptions): Promise<void> {
  const wrong = options.host?.find((name): boolean => !is(host, name));
  if (wrong !== undefined)
    throw new UsageError(`--host must be an IP address or a host name, not ${quote(wrong)}`);
  if (folder !== undefined && options.config !== undefined)
    throw new UsageError('give a folder or --config, not both');
  const named = folder === undefined ? options.config : join(folder, LOCAL_FILE);
  if (options.join === undefined) return writeInitialFiles(named ?? LOCAL_FILE, options);

  const target = await (await import('../join/read-string.js')).readJoinString(options.join);
  const file =
    named ?? (process.env[FILE_VARIABLE] || firstExisting([LOCAL_FILE, SYSTEM_FILE]) || LOCAL_FILE);
  await (await import('../join/join.js')).joinFleet(file, target, options);
}

async function writeInitialFiles(file: string, options: InitOptions): Promise<void> {
  for (const [key, flag] of Object.entries(JOIN_FLAGS))
    if (key in options) throw new UsageError(`${flag} needs --join`);
  const isIn = options.role === 'in';
  const { id, spId } = parseSettings({
    cse: { id: options.id ?? (isIn ? '/in-1' : undefined), spId: options.spId },
  }).cse;
  const cse = { id, spId, ...(isIn && ({ role: 'in', name: 'cloud' } as const)) };
  const dataDir = options.dataDir ? resolvePath('.', options.dataDir) : './data';
  const { files, notes } = await initialFiles(file, { cse, dataDir }, options.host ?? []);
  writeNewFiles('init', files);
  printTable(files.map(({ path, purpose }) => [path, purpose]));
  const steps = isIn ? ['start', 'fleet add /mn-1'] : ['device add Csensor', 'start'];
  print(...notes, '', 'Next:', ...steps.map((step) => `  postern ${step} --config ${file}`));
}
