import type { Command } from 'commander';
import { homeOf } from '../../config/schema.js';
import { diffPolicies } from '../../policy/analysis/diff.js';
import { diffLines } from '../../policy/text/format-diff.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';
import { loadPolicyFile } from '../policy-file.js';

export function defineDiff(command: Command): void {
  command
    .description('show what a change of policies newly permits and refuses; exits 1 if anything is gained')
    .argument('<old>', 'the policy file before the change')
    .argument('<new>', 'the policy file after it')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern policy diff policies.old.yaml policies.yaml'))
    .action(diff);
}

async function diff(oldFile: string, newFile: string, options: CommonOptions): Promise<void> {
  const settings = await settingsFrom(options);
  const before = await loadPolicyFile(oldFile, settings);
  const after = await loadPolicyFile(newFile, settings);
  const differences = diffPolicies(before.declared, after.declared, homeOf(settings), Date.now());
  if (options.json) printJson(differences);
  else for (const line of diffLines(differences)) print(line);
  if (differences.gained.length > 0) process.exitCode = 1;
}
