import type { Command } from 'commander';
import * as v from 'valibot';
import { type PolicyPreview, previewSchema } from '../../admin/policies/schemas.js';
import { type AppliedPolicy, appliedPolicySchema } from '../../admin/command-schemas.js';
import { homeOf } from '../../config/schema.js';
import { callGateway } from '../control-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';
import { loadPolicyFile, MAX_RULES_COMPARED } from '../policy-file.js';
import { type AccessDiff, diffPolicies } from '../../policy/analysis/diff.js';
import { diffLines } from '../../policy/text/format-diff.js';
import type { PathStep } from '../../util/validate.js';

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
    .option('--dry-run', 'show the change, and whom it lets in or shuts out, without making it')
    .option('--refill', 'give back what has been spent of their limits')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', `${example('postern policy apply policies.yaml --dry-run')}\n${SAMPLE}`)
    .action(apply);
}

async function apply(file: string, options: ApplyOptions): Promise<void> {
  const { dryRun, refill, json } = options;
  const settings = await settingsFrom(options);
  const { document, policies, warnings } = await loadPolicyFile(file, settings);
  const input = { policies, refill };
  const ruleCount = policies.reduce((sum, { pv }) => sum + pv.length, 0);
  const preview =
    dryRun || ruleCount <= MAX_RULES_COMPARED
      ? await callGateway(settings, 'policy.preview', input, previewSchema)
      : undefined;
  const answer =
    dryRun && preview
      ? preview.applied
      : await callGateway(settings, 'policy.apply', input, v.array(appliedPolicySchema));
  const applied = answer.map((policy, index): AppliedPolicy => {
    const own = warnings.filter(({ path }) => path[1] === index);
    const found = policy.warnings.map((text) => ({ path: placeOfWarning(index, text), text }));
    return {
      ...policy,
      warnings: [...own, ...found].map(({ path, text }) => `${document.placeOf(path)}: ${text}`),
    };
  });
  const effect = preview && {
    ...diffPolicies(preview.before, preview.after, homeOf(settings), Date.now()),
    ...preview,
  };
  if (json) return printJson(effect ? withEffects(applied, effect) : applied);
  for (const { path, action, changes, warnings: cautions } of applied) {
    print(`${path}: ${(dryRun ? PLANNED : DONE)[action]}`);
    for (const line of [...changes, ...cautions.map((text) => `warning: ${text}`)]) print(`  ${line}`);
  }
  if (applied.length === 0) print('The file lists no policy.');
  else if (effect && applied.some(({ action }) => action !== 'keep'))
    for (const line of ['', ...diffLines(effect), '', ...requestLines(effect)]) print(line);
}

/** The gateway starts a warning about one rule with its number. */
function placeOfWarning(policy: number, text: string): PathStep[] {
  const [, self, rule] = /^(self )?rule (\d+):/.exec(text) ?? [];
  return ['policies', policy, ...(rule ? [self ? 'selfRules' : 'rules', Number(rule) - 1] : [])];
}

/** Each difference and request is listed under the first policy of the file that has to do with it. */
function withEffects(applied: readonly AppliedPolicy[], effect: AccessDiff & PolicyPreview): unknown[] {
  const indexes = new Map(applied.map(({ path }, index) => [path, index]));
  const indexOf = (paths: readonly string[]): number =>
    paths.map((path) => indexes.get(path)).find((index) => index !== undefined) ?? 0;
  return applied.map((policy, index) => ({
    ...policy,
    gained: effect.gained.filter((each) => indexOf([each.policy]) === index),
    lost: effect.lost.filter((each) => indexOf([each.policy]) === index),
    requests: effect.requests.filter((each) => indexOf(each.policies) === index),
  }));
}

function requestLines({ replayed, requests }: PolicyPreview): string[] {
  return [
    `Recent requests with another outcome: ${requests.length} of ${replayed}`,
    ...requests.map(({ permitted, from, operation, target, address, count, time }) => {
      const details = [
        address && `address ${address}`,
        count === 1 ? 'once' : `${count} times`,
        time && `last at ${time}`,
      ];
      return `  ${permitted ? '+ permitted' : '- refused'}: ${operation} ${target} from ${from} (${details.filter(Boolean).join(', ')})`;
    }),
  ];
}
