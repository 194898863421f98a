import type { Command } from 'commander';
import { removedGatewaySchema } from '../../admin/enrolment/schemas.js';
import { confirm, yesOption } from '../confirm-delete.js';
import { callGateway } from '../control-request.js';
import { counted } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

export function defineRemove(command: Command): void {
  command
    .description("end a gateway's credential, join string, connections and registration; its readings stay")
    .argument('<id>', "the gateway's CSE-ID, such as /mn-7")
    .option('--delete-readings', 'also delete the copies and readings that it has sent')
    .addOption(yesOption())
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern fleet remove /mn-7'))
    .action(remove);
}

async function remove(
  id: string,
  options: CommonOptions & { yes?: boolean; deleteReadings?: boolean },
): Promise<void> {
  const settings = await settingsFrom(options);
  const input = { id, deleteReadings: options.deleteReadings };
  const plan = await callGateway(settings, 'fleet.remove', { ...input, dryRun: true }, removedGatewaySchema);
  const fate = `${options.deleteReadings ? 'delete' : 'keep'} its ${counted(plan.readings, 'reading')}`;
  await confirm(`Remove ${id} from the fleet, and ${fate}?`, options);

  const removed = await callGateway(settings, 'fleet.remove', input, removedGatewaySchema);
  if (options.json) return printJson(removed);
  const parts = [
    ...(removed.credential ? ['its credential'] : []),
    ...(removed.joinString ? ['its unused join string'] : []),
    ...(removed.registration === null ? [] : [`its registration ${removed.registration}`]),
  ];
  print(parts.length > 0 ? `Removed ${id}, with ${parts.join(' and ')}.` : `${id} was removed before.`);
  if (removed.blocked)
    print(
      `It could come back without a secret, so its ID is now blocked. \`postern device unblock ${id}\` lifts that.`,
    );
  const readings = counted(removed.readings, 'reading');
  if (removed.readingsDeleted) print(`Deleted its copies, with ${readings}.`);
  else if (removed.copies !== null)
    print(
      `Kept ${readings} under ${removed.copies}, where only the admin can read them.`,
      `To delete them, run: postern fleet remove ${id} --delete-readings`,
    );
}
