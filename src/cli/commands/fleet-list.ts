import type { Command } from 'commander';
import * as v from 'valibot';
import { type ListedGateway, listedGatewaySchema } from '../../admin/fleet/list-schema.js';
import { callGateway } from '../control-request.js';
import { counted } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { print, printJson, printTable } from '../output.js';
import { formatAge } from '../times.js';

const HEADINGS = ['ID', 'STATE', 'LAST CONTACT', 'VERSION', 'BACKLOG', 'GAPS', 'CLOCK', 'POLICY'];
const UNKNOWN = '-';
/** The time that a report spends on the way counts as a difference too. */
const CLOCK_TOLERANCE_SECONDS = 5;

export function defineList(command: Command): void {
  command
    .description('show each gateway: online, last contact, version, backlog, gaps, clock and policy version')
    .option('--offline', 'only those that are not online')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern fleet list --offline'))
    .action(list);
}

async function list(options: CommonOptions & { offline?: boolean }): Promise<void> {
  const all = await callGateway(await settingsFrom(options), 'fleet.list', {}, v.array(listedGatewaySchema));
  const gateways = all.filter(({ online }) => !online || !options.offline);
  if (options.json) return printJson(gateways);
  if (all.length === 0) return print('There are no gateways yet. `postern fleet add` makes one.');
  if (gateways.length > 0) printTable([HEADINGS, ...gateways.map(rowOf)]);
  print(`${all.filter(({ online }) => online).length} of ${counted(all.length, 'gateway')} online.`);
  print(...gateways.flatMap(warningsOf));
}

function rowOf(gateway: ListedGateway): string[] {
  const { id, state, lastContact, version, backlog, gaps, clockOffset, policy, clones } = gateway;
  return [
    id,
    clones ? `${state}, CLONED` : state,
    lastContact === null ? 'never' : formatAge(Date.now() - Date.parse(lastContact)),
    version ?? UNKNOWN,
    String(backlog ?? UNKNOWN),
    backlog === null && gaps === 0 ? UNKNOWN : String(gaps),
    clockOf(clockOffset),
    policy ? `${policy.version}${policy.error === undefined ? '' : ' FAILED'}` : UNKNOWN,
  ];
}

function clockOf(offset: number | null): string {
  if (offset === null) return UNKNOWN;
  if (Math.abs(offset) <= CLOCK_TOLERANCE_SECONDS) return 'ok';
  return formatAge(1000 * Math.abs(offset)).replace('ago', offset > 0 ? 'ahead' : 'behind');
}

function warningsOf({ id, policy, clones = [] }: ListedGateway): string[] {
  const warnings = clones.map(
    ({ address, backlog }) =>
      `${id} has a clone${address === null ? '' : ` at ${address}`}: a second gateway with the same ID, and a backlog of ${backlog ?? 0}. Stop it, or run \`postern store rename\` there.`,
  );
  if (policy?.error === undefined) return warnings;
  const version = policy.refused === undefined ? 'the policies' : `policy version ${policy.refused}`;
  return [...warnings, `${id} did not apply ${version}: ${policy.error}`];
}
