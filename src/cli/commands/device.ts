import type { Command } from 'commander';
import { example } from '../options.js';
import { ADD_EXAMPLE, defineAdd } from './device-add.js';
import { BLOCK_EXAMPLE, defineBlock } from './device-block.js';
import { defineImport } from './device-import.js';
import { defineList } from './device-list.js';
import { defineRemove } from './device-remove.js';
import { defineUnblock } from './device-unblock.js';

export function define(command: Command): void {
  command
    .description('manage the devices that use this gateway')
    .addHelpText('after', example(ADD_EXAMPLE, 'postern device list', BLOCK_EXAMPLE));
  defineAdd(command.command('add'));
  defineImport(command.command('import'));
  defineList(command.command('list'));
  defineRemove(command.command('remove'));
  defineBlock(command.command('block'));
  defineUnblock(command.command('unblock'));
}
