import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import type { Progress } from '../../admin/files/export-format.js';
import { createLogger } from '../../admin/logger.js';
import type { Settings } from '../../config/schema.js';
import { OperatorError } from '../../protocol/errors.js';
import { DATA_FILE } from '../../store/corruption.js';
import { counted, withProgress } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

export function define(command: Command): void {
  command
    .description("make a stopped gateway's store from an export: all of it, or nothing")
    .argument('<file>', 'what `postern export` wrote')
    .option(
      '--replace',
      'go ahead though there is a store, which is then kept in a folder beside the new one',
    )
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern import site.jsonl --config gateway.yaml'))
    .action(run);
}

async function run(file: string, options: CommonOptions & { replace?: boolean }): Promise<void> {
  const settings = await settingsFrom(options);
  const { dataDir } = settings;
  const { replaceStore } = await import('../../admin/files/restore.js');
  let resources = 0;
  const { kept } = await replaceStore(settings, 'import', resolve(file), async (draft) => {
    if (!options.replace && existsSync(join(dataDir, DATA_FILE)))
      throw new OperatorError(
        `${dataDir} has a store, and an import does not merge; --replace sets that one aside`,
      );
    resources = await withProgress((progress) => fill({ ...settings, dataDir: draft }, file, progress));
  });
  if (options.json) return printJson({ dataDir, resources, kept });
  print(
    `Imported ${counted(resources, 'resource')} into ${dataDir}.`,
    ...(kept === undefined ? [] : [`What was there is kept in ${kept}.`]),
    'An export holds no credentials; `postern credential list` shows which IDs have one here.',
  );
}

async function fill(settings: Settings, file: string, progress: Progress): Promise<number> {
  const { ownerOf } = await import('../../admin/files/disk.js');
  const { importInto } = await import('../../admin/files/import.js');
  const { openOffline } = await import('../../gateway.js');
  const { Store } = await import('../../store/store.js');
  const store = await Store.open(settings.dataDir, ownerOf(settings));
  try {
    const core = await openOffline(store, settings, createLogger(settings.log));
    return await importInto(core, file, progress);
  } finally {
    await store.close();
  }
}
