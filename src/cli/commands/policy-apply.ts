import type { Command } from 'commander';
import * as v from 'valibot';
import { readPolicyFile } from '../../admin/policies/file.js';
import { type AppliedPolicy, appliedPolicySchema } from '../../admin/command-schemas.js';
import { interpret, readDocument } from '../../config/document.js';
import { homeOf } from '../../config/schema.js';
import { callGateway } from '../control-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

interface ApplyOptions extends CommonOptions {
  readonly dryRun?: boolean;
  readonly refill?: boolean;
}

const SAMPLE = `
A policy file:
  policies:
    - name: readers
      rules:
        - originators: [Cdashboard]
          operations: [retrieve, discover]
      attachTo: [gateway/plant]`;

const DONE = { create: 'created', update: 'updated', keep: 'unchanged' };
const PLANNED = { create: 'would be created', update: 'would be updated', keep: 'unchanged' };

export function defineApply(command: Command): void {
  command
    .description('create or update the policies in a file, and attach them: all of it, or nothing')
    .argument('<file>', 'policies in words, in YAML or JSON')
    .option('--dry-run', 'show the change without making it')
    .option('--refill', 'give back what has been spent of their limits')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', `${example('postern policy apply policies.yaml --dry-run')}\n${SAMPLE}`)
    .action(apply);
}

async function apply(file: string, options: ApplyOptions): Promise<void> {
  const { dryRun, refill, json } = options;
  const settings = await settingsFrom(options);
  const document = await readDocument(file);
  const { policies, warnings } = interpret(document, (value) =>
    readPolicyFile(value, homeOf(settings), Date.now()),
  );
  const answer = await callGateway(
    settings,
    'policy.apply',
    { policies, dryRun, refill },
    v.array(appliedPolicySchema),
  );
  const applied = answer.map((policy, index): AppliedPolicy => {
    const own = warnings.filter(({ path }) => path[1] === index);
    const found = policy.warnings.map((text) => ({ path: ['policies', index], text }));
    return {
      ...policy,
      warnings: [...own, ...found].map(({ path, text }) => `${document.placeOf(path)}: ${text}`),
    };
  });
  if (json) return printJson(applied);
  for (const { path, action, changes, warnings: cautions } of applied) {
    print(`${path}: ${(dryRun ? PLANNED : DONE)[action]}`);
    for (const line of [...changes, ...cautions.map((text) => `warning: ${text}`)]) print(`  ${line}`);
  }
  if (applied.length === 0) print('The file lists no policy.');
}
