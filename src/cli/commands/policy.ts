import type { Command } from 'commander';
import { example } from '../options.js';
import { defineApply } from './policy-apply.js';
import { defineTest, TEST_EXAMPLE } from './policy-test.js';
import { defineDiff } from './policy-diff.js';
import { defineWho } from './policy-who.js';

export function define(command: Command): void {
  command.description('work with access-control policies').addHelpText('after', example(TEST_EXAMPLE));
  defineApply(command.command('apply'));
  defineDiff(command.command('diff'));
  defineTest(command.command('test'));
  defineWho(command.command('who'));
}
