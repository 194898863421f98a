import type { Command } from 'commander';

export function define(command: Command): void {
  command.description('manage the gateways of this IN-CSE');
}
