import type { Command } from 'commander';
import { example } from '../options.js';
import { BLOCK_EXAMPLE, defineBlock } from './device-block.js';
import { defineUnblock } from './device-unblock.js';

export function define(command: Command): void {
  command
    .description('manage the devices that use this gateway')
    .addHelpText('after', example(BLOCK_EXAMPLE));
  defineBlock(command.command('block'));
  defineUnblock(command.command('unblock'));
}
