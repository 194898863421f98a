import { type Command, Option } from 'commander';
import type { ExplainInput } from '../../admin/explain.js';
import { type ExplainedAccess, explanationSchema } from '../../admin/command-schemas.js';
import { readTextFile } from '../../config/text-file.js';
import { PRIVILEGE_NAMES } from '../../policy/text/format.js';
import { type Circumstances, readCircumstances, RULE_PARAMETERS } from '../../protocol/circumstances.js';
import { items, resourceType } from '../arguments.js';
import { callGateway } from '../control-request.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson } from '../output.js';

interface ExplainOptions
  extends
    CommonOptions,
    Circumstances,
    Pick<ExplainInput, 'from' | 'time' | 'authenticated' | 'childType' | 'attributes'> {
  readonly op: ExplainInput['operation'];
  readonly role?: string[];
  readonly tokenFile?: string;
  readonly childSpecialization?: string;
}

export function define(command: Command): void {
  command
    .description('say why the running gateway would permit or refuse a request; nothing is spent')
    .argument('<target>', 'a path such as gateway/plant, or a resource ID')
    .requiredOption('--from <id>', 'the originator')
    .addOption(new Option('--op <operation>', 'the operation').choices(PRIVILEGE_NAMES).default('retrieve'))
    .option('--time <time>', 'for time windows, such as 2026-03-02T09:00Z (default: now)')
    .option('--address <ip>', "the originator's IP address (default: unknown)");
  for (const { name, help } of RULE_PARAMETERS) command.option(`--${name} <id>`, help);
  command
    .option('--role <ids>', 'Role-IDs, taken as proved', items)
    .option('--token-file <file>', 'holds the tokens that the request shows, one on each line')
    .option('--authenticated', 'the transport has proved the ID')
    .option('--child-type <type>', 'what a Create makes (default: a reading)', resourceType)
    .option('--child-specialization <name>', 'its container definition or management definition')
    .option('--attributes <names>', 'those that the request carries or names, such as acpi or lbl,mni', items)
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      example('postern explain --from Cpanel --op retrieve gateway/plant/boiler/la --address 192.168.10.7'),
    )
    .action(explain);
}

async function explain(to: string, options: ExplainOptions): Promise<void> {
  const { from, op, time, address, role, tokenFile, authenticated, childType, attributes } = options;
  const specialization = options.childSpecialization;
  const input: ExplainInput = {
    from,
    operation: op,
    to,
    time,
    ...readCircumstances(address, ({ name }) => options[name]),
    roles: role,
    tokens: tokenFile === undefined ? undefined : readTextFile(tokenFile).trim().split(/\s+/),
    authenticated,
    childType,
    childSpecialization: /^\d+$/.test(specialization ?? '') ? Number(specialization) : specialization,
    attributes,
  };
  const result = await callGateway(await settingsFrom(options), 'explain', input, explanationSchema);
  if (options.json) return printJson(result);
  const notes = result.notes.map((note) => ['', `Note: ${note}.`]);
  print(
    `${result.permitted ? 'Permitted' : 'Refused'}: ${op} ${to} from ${from}`,
    ...notes.splice(0, result.needsAuthentication ? 1 : 0).flat(),
    ...result.accesses.flatMap(linesOf),
    ...notes.flat(),
  );
}

function linesOf(access: ExplainedAccess): string[] {
  const { operation, target, permitted, governedBy, policies, skipped, reasons, steps } = access;
  const details = [
    `governed by ${governedBy}`,
    ...policies.map(({ id, path, list }) => `  ${path} (${id}), its ${list}`),
    ...skipped.map((link) => `  ${link} is skipped: missing, expired or unreachable`),
    ...reasons,
    ...steps.map(
      ({ step, server, outcome, detail }) =>
        `then ${step}${server ? ` at ${server}` : ''}, ${outcome}: ${detail}`,
    ),
  ];
  return [
    '',
    `${operation} on ${target}: ${permitted ? 'permitted' : 'refused'}`,
    ...details.map((line) => `  ${line}`),
  ];
}
