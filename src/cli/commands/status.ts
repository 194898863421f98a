import type { Command } from 'commander';
import { type GatewayStatus, statusSchema } from '../../admin/command-schemas.js';
import { callGateway } from '../control-request.js';
import { counted, describeGap, formatTime, formatBytes } from '../format.js';
import { type CommonOptions, configOption, example, jsonOption, settingsFrom } from '../options.js';
import { printJson, printTable } from '../output.js';

const SHOWN_GAPS = 5;

export function define(command: Command): void {
  command
    .description('show the listeners, uplink, backlog, store and clock of the running gateway')
    .addOption(configOption())
    .addOption(jsonOption())
    .addHelpText('after', example('postern status --config gateway.yaml'))
    .action(async (options: CommonOptions) => {
      const status = await callGateway(await settingsFrom(options), 'status', {}, statusSchema);
      if (options.json) printJson(status);
      else printTable(rowsOf(status));
    });
}

function rowsOf(status: GatewayStatus): string[][] {
  const { cse, health, uplink, outbox, store, requests, authorization } = status;
  const cause = uplink.configured && uplink.state !== 'up' && uplink.cause ? `: ${uplink.cause}` : '';
  const failing = outbox.failingTargets > 0 ? `, ${counted(outbox.failingTargets, 'receiver')} failing` : '';
  const fault = store.fault === undefined ? '' : `; ${health.store}: ${store.fault}`;
  return [
    ['gateway', `${cse.id} of ${cse.spId}, named ${cse.name}, running since ${formatTime(status.started)}`],
    ['health', health.status],
    ...(status.clones ?? []).map((warning) => ['clone', warning]),
    ['listeners', status.listeners.join(' ') || 'none'],
    [
      'uplink',
      uplink.configured
        ? `${uplink.id} at ${uplink.url}, ${uplink.state} since ${formatTime(uplink.since)}${cause}`
        : 'none',
    ],
    [
      'backlog',
      `${counted(outbox.backlog, 'message')} (${formatBytes(outbox.bytes)})${failing}; ${outbox.delivered} delivered, ${outbox.dropped} dropped`,
    ],
    ...status.gaps.slice(-SHOWN_GAPS).map((gap) => ['gap', describeGap(gap)]),
    ...(status.postgresql ? sinkRows(status.postgresql) : []),
    ...status.certificates
      .slice(0, 1)
      .map(({ setting, expires }) => [
        'certificate',
        `${setting} is valid until ${formatTime(expires)}${health.certificate ? `: ${health.certificate}, so renew it` : ''}`,
      ]),
    ['store', `${formatBytes(store.bytes)} in ${store.directory}${fault}`],
    ['clock', `${formatTime(status.clock.time)}${clockAdvice(status)}`],
    [
      'requests',
      Object.entries(requests)
        .map(([outcome, count]) => `${count} ${outcome}`)
        .join(', '),
    ],
    [
      'access',
      `${counted(authorization.grants, 'grant')}, ${counted(status.compilations, 'compilation')} of rules`,
    ],
    ['memory', formatBytes(status.residentBytes)],
  ];
}

function sinkRows(sink: NonNullable<GatewayStatus['postgresql']>): string[][] {
  const { table, url, state, backlog, written, gaps, lastError } = sink;
  const lost = Object.values(sink.lost).reduce((sum, count) => sum + count, 0);
  return [
    ['postgresql', `${table} at ${url}, ${state}; ${backlog} waiting, ${written} written, ${lost} lost`],
    ...(lastError ? [['', `last error at ${formatTime(lastError.time)}: ${lastError.cause}`]] : []),
    ...gaps.slice(-SHOWN_GAPS).map((gap) => ['', `lost ${describeGap(gap)}`]),
  ];
}

function clockAdvice({ health, clock }: GatewayStatus): string {
  if (health.clock === 'ok') return '';
  if (clock.state === 'steady') return '; the system clock is not set, so no time window matches';
  const fault = clock.state === 'behind' ? 'went back, so no time window matches' : 'leapt ahead';
  return `; the system clock ${fault}. Correct it, or if it is right, run \`postern clock accept\``;
}
