// What `postern fleet apply`, `rollback` and `promote` share: the diff, the question, and the wait for results.
import { setTimeout as sleep } from 'node:timers/promises';
import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import { pathOfPolicy, type WantedPolicy } from '../admin/policies/file.js';
import {
  overviewSchema,
  planSchema,
  type PublishedVersion,
  type RolloutPlan,
  type RolloutResult,
  versionSchema,
} from '../admin/rollout/schemas.js';
import type { Settings } from '../config/schema.js';
import { type AccessDiff, diffPolicies } from '../policy/analysis/diff.js';
import type { DeclaredPolicy } from '../policy/layout.js';
import { diffLines } from '../policy/text/format-diff.js';
import type { Fields } from '../util/value.js';
import { confirm, yesOption } from './confirm-delete.js';
import { callGateway } from './control-request.js';
import { counted } from './format.js';
import type { CommonOptions } from './options.js';
import { print, printError, printJson, printTable } from './output.js';
import { MAX_RULES_COMPARED } from './policy-file.js';

export interface WaitOptions extends CommonOptions {
  /** In seconds. */
  readonly wait?: number;
}

export interface PublishOptions extends WaitOptions {
  readonly to?: string[];
  readonly canary?: number | string[];
  readonly dryRun?: boolean;
  readonly yes?: boolean;
}

const POLL_MS = 250;

export function patternsOption(help: string): Option {
  return new Option('--to <pattern>', `${help}, such as /mn-7,/mn-8 or '/mn-*'`).argParser(
    (text, earlier: string[] | undefined) => [...(earlier ?? []), ...listOf(text)],
  );
}

export function versionArgument(help: string): Argument {
  return new Argument('[version]', help).argParser(readPositive);
}

export function waitOption(): Option {
  const help = 'wait for the results, and exit 1 unless every gateway that takes policies has applied it';
  return new Option('--wait <seconds>', help).argParser(readPositive);
}

export function addPublishOptions(command: Command): Command {
  return command
    .option('--canary <gateways>', 'only so many of them, or those named, until "fleet promote"', (text) =>
      /^-?[\d.]+$/.test(text) ? readPositive(text) : listOf(text),
    )
    .option('--dry-run', 'show whom it lets in or shuts out, without publishing it')
    .addOption(waitOption())
    .addOption(yesOption());
}

/** `content` is a file's policies, or the version to bring back. */
export async function publish(
  settings: Settings,
  content: Fields,
  options: PublishOptions,
  cautions: readonly string[] = [],
): Promise<void> {
  const { to, canary, dryRun, json } = options;
  const plan = await callGateway(settings, 'fleet.plan', { ...content, to, canary }, planSchema);
  const changes = plan.changes.map((change) => ({
    from: change.from,
    gateways: change.gateways,
    ...compare(change, plan.policies, dryRun),
  }));
  const warnings = [...cautions, ...plan.warnings];
  const lines = [
    ...changes.flatMap(({ from, gateways, gained, lost }) => [
      `${counted(gateways.length, 'gateway')} with ${from === 0 ? 'no version' : `version ${from}`}:`,
      ...(gained && lost ? diffLines({ gained, lost }) : ['Too many rules to compare; --dry-run does.']),
      '',
    ]),
    ...warnings.map((text) => `warning: ${text}`),
  ];
  if (dryRun && json) return printJson({ to: plan.to, canary: plan.canary, changes, warnings });
  if (!json) print(...lines);
  else if (process.stdin.isTTY && !options.yes) lines.forEach(printError);
  if (dryRun) return print(`It would be offered to ${(plan.canary ?? plan.to).join(', ')}.`);
  await confirm(`Publish it to ${(plan.canary ?? plan.to).join(', ')}?`, options, 'nothing was published');
  const { latest, restores } = plan;
  const input = { ...content, latest, restores, to: plan.to, canary: plan.canary };
  const published = await callGateway(settings, 'fleet.publish', input, versionSchema);
  await conclude(settings, published, options, { changes, warnings });
}

/** Says what is now on offer and, with `--wait`, what became of it. `details` are added to the JSON. */
export async function conclude(
  settings: Settings,
  published: PublishedVersion,
  { json, wait }: WaitOptions,
  details: object = {},
): Promise<void> {
  const { version, to, canary, restores } = published;
  const name = `Version ${version}${restores === undefined ? '' : `, with the content of ${restores},`}`;
  if (!json) print(`${name} is offered to ${(canary ?? to).join(', ')}.`);
  const gateways = wait === undefined ? undefined : await resultsOf(settings, version, wait);
  const able = gateways?.filter(({ state }) => state !== 'off');
  if (able && (able.length === 0 || able.some(({ state }) => state !== 'applied'))) process.exitCode = 1;
  if (json) return printJson({ ...published, ...details, gateways });
  if (gateways) printResults(gateways);
  else print('"postern fleet versions" shows the results.');
  if (canary) print(`"postern fleet promote" offers it to all of ${to.join(', ')}.`);
}

export function printResults(gateways: readonly RolloutResult[]): void {
  if (gateways.length === 0) return;
  print('');
  printTable([
    ['GATEWAY', 'HOLDS', 'WANTED', 'BLOCKS', 'STATE'],
    ...gateways.map(({ id, version, wanted, blocks = '', state, error, warnings = [] }) => {
      const advice = { refused: 'publish it again, for a higher number', off: 'it takes no policies' };
      const remarks = state === 'refused' || state === 'off' ? advice[state] : (error ?? warnings.join('; '));
      return [
        id,
        String(version ?? ''),
        String(wanted ?? ''),
        blocks,
        remarks ? `${state}: ${remarks}` : state,
      ];
    }),
  ]);
}

async function resultsOf(settings: Settings, version: number, seconds: number): Promise<RolloutResult[]> {
  for (const end = performance.now() + seconds * 1000; ; await sleep(POLL_MS)) {
    const { gateways } = await callGateway(settings, 'fleet.versions', {}, overviewSchema);
    const own = gateways.filter(({ wanted }) => wanted === version);
    if (performance.now() >= end || own.every(({ state }) => state !== 'pending')) return own;
  }
}

function compare(
  { home, policies: before }: RolloutPlan['changes'][number],
  after: readonly WantedPolicy[],
  always = false,
): Partial<AccessDiff> {
  const rules = [...before, ...after].reduce((sum, { pv }) => sum + pv.length, 0);
  if (!always && rules > 2 * MAX_RULES_COMPARED) return {};
  const declared = (policies: readonly WantedPolicy[]): DeclaredPolicy[] =>
    policies.map((policy) => ({ ...policy, path: pathOfPolicy(policy, home) }));
  return diffPolicies(declared(before), declared(after), home, Date.now());
}

function listOf(text: string): string[] {
  return text.split(',').map((item) => item.trim());
}

function readPositive(text: string): number {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number from 1.');
}
