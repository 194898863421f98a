import type { Command } from 'commander';
import { example } from '../options.js';
import { defineFleetApply, defineRollback } from './fleet-apply.js';
import { definePromote, defineVersions } from './fleet-versions.js';
import { defineAdd } from './fleet-add.js';
import { defineList } from './fleet-list.js';
import { defineRemove } from './fleet-remove.js';

export function define(command: Command): void {
  command
    .description('manage the gateways of this IN-CSE')
    .addHelpText(
      'after',
      example('postern fleet add /mn-7', 'postern fleet list', "postern fleet apply doors.yaml --to '/mn-*'"),
    );
  defineList(command.command('list'));
  defineAdd(command.command('add'));
  defineRemove(command.command('remove'));
  defineFleetApply(command.command('apply'));
  definePromote(command.command('promote'));
  defineRollback(command.command('rollback'));
  defineVersions(command.command('versions'));
}
