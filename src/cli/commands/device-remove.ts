import type { Command } from 'commander';
import { removedDeviceSchema } from '../../admin/devices/schemas.js';
import { confirm, describeSubtree, yesOption } from '../confirm-delete.js';
import { callGateway } from '../control-request.js';
import { ID_HELP } from '../credential-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';
import { inSession } from '../session.js';

export function defineRemove(command: Command): void {
  command
    .description("delete a device's credential, registration and readings; `block` keeps them")
    .argument('<id>', ID_HELP)
    .addOption(yesOption())
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern device remove Cpump'))
    .action(remove);
}

async function remove(id: string, options: CommonOptions & { yes?: boolean }): Promise<void> {
  const settings = await settingsFrom(options);
  const { path, credential } = await callGateway(
    settings,
    'device.remove',
    { id, dryRun: true },
    removedDeviceSchema,
  );
  const parts = credential ? ['its credential'] : [];
  if (path !== null) {
    await inSession(path, options, async (session) => {
      const below = await describeSubtree(session);
      parts.push(below === undefined ? path : `${path}, which holds ${below}`);
    });
    await confirm(`Remove ${id} with ${parts.join(' and ')}?`, options);
  }
  const removed = await callGateway(settings, 'device.remove', { id }, removedDeviceSchema);
  if (options.json) return printJson(removed);
  print(`Removed ${id} with ${parts.join(' and ')}.`);
  if (!settings.requireAuthentication)
    print('Anyone may now register under that ID: `postern device block` prevents that.');
}
