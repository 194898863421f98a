import type { Command } from 'commander';
import { checkInSubprocess } from '../../admin/files/check-in-subprocess.js';
import { homeOf } from '../../config/schema.js';
import { ownId } from '../../protocol/identifiers.js';
import { counted, formatBytes } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

const EXAMPLE = example('postern store check --config gateway.yaml');

export function define(command: Command): void {
  command.description('look after the store').addHelpText('after', EXAMPLE);
  command
    .command('check')
    .description('verify the store, whether or not the gateway runs; exits 1 on a fault')
    .argument('[dir]', 'a backup to check instead')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', EXAMPLE)
    .action(check);
  command
    .command('compact')
    .description("give the free pages of a stopped gateway's store back to the disk")
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern store compact --config gateway.yaml'))
    .action(compactStore);
  command
    .command('rename')
    .description("give a stopped gateway's store the cse.id of its settings, as a cloned card needs")
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern store rename --config gateway.yaml'))
    .action(rename);
}

async function rename(options: CommonOptions): Promise<void> {
  const settings = await settingsFrom(options);
  const { renameStore } = await import('../../admin/files/rename.js');
  const { former, kept } = await renameStore(settings);
  const id = ownId(homeOf(settings));
  if (options.json) return printJson({ id, former, kept });
  print(
    `The store of ${former} now belongs to ${id}. What was there is kept in ${kept}.`,
    `Next, get a login for the new ID: \`postern fleet add ${settings.cse.id}\` on the IN-CSE, and \`postern init --join\` here.`,
  );
}

async function compactStore(options: CommonOptions): Promise<void> {
  const settings = await settingsFrom(options);
  const { compact } = await import('../../store/rewrite/compaction.js');
  const { before, after } = await compact(settings.dataDir, ownId(homeOf(settings)));
  if (options.json) printJson({ before, after });
  else print(`Compacted the store from ${formatBytes(before)} to ${formatBytes(after)}.`);
}

async function check(directory: string | undefined, options: CommonOptions): Promise<void> {
  const settings = await settingsFrom(options);
  const report = checkInSubprocess(directory ?? settings.dataDir, ownId(homeOf(settings)));
  const { resources, instances, faults, faultCount } = report;
  const extent = `${counted(resources, 'resource')} and ${counted(instances, 'instance')}`;
  if (faultCount > 0) process.exitCode = 1;
  if (options.json) printJson(report);
  else if (faultCount === 0) print(`The store is sound: ${extent}.`);
  else
    print(...faults, `${counted(faultCount, 'fault')} in ${extent}. Restore a backup, or export and import.`);
}
