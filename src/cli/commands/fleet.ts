import type { Command } from 'commander';
import { defineAdd } from './fleet-add.js';
import { defineRemove } from './fleet-remove.js';

export function define(command: Command): void {
  command.description('manage the gateways of this IN-CSE');
  defineAdd(command.command('add'));
  defineRemove(command.command('remove'));
}
