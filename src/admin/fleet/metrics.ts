// Written as text, since prom-client takes several times as long for the series of a thousand gateways.
import type { GatewayParts } from '../context.js';
import { gatewaysOf } from './list.js';
import type { ListedGateway } from './list-schema.js';

type Reading = (gateway: ListedGateway) => number | boolean | null | undefined;

const STATES = ['online', 'offline', 'added', 'blocked'] as const;

const FOR_EACH: readonly (readonly [name: string, help: string, read: Reading])[] = [
  ['online', '1 while the gateway is online.', ({ online }) => online],
  [
    'last_contact_timestamp_seconds',
    'When it was last heard.',
    ({ lastContact }) => (lastContact === null ? null : Date.parse(lastContact) / 1000),
  ],
  ['backlog', 'Messages and readings that waited there at its last report.', ({ backlog }) => backlog],
  ['gap_readings', 'Readings in the gaps that it has reported.', ({ gaps }) => gaps],
  ['clock_offset_seconds', 'Its clock less the one here.', ({ clockOffset }) => clockOffset],
  [
    'policy_version',
    'The version of the fleet policies that it has applied.',
    ({ policy }) => policy?.version,
  ],
  [
    'policy_failed',
    '1 if it could not apply a version.',
    ({ policy }) => policy && policy.error !== undefined,
  ],
  ['clones', 'Other gateways with its ID.', ({ clones = [] }) => clones.length],
];

/** The totals name no gateway. With `mayName`, each gateway has series of its own too. */
export function fleetMetricsOf(parts: GatewayParts, mayName: boolean): string {
  const gateways = gatewaysOf(parts);
  const countOf = (state: string): number => gateways.filter((each) => each.state === state).length;
  const backlog = gateways.reduce((sum, each) => sum + (each.backlog ?? 0), 0);
  const totals = [
    gauge(
      'gateways',
      'Gateways, by their state.',
      STATES.map((state) => [`{state="${state}"}`, countOf(state)]),
    ),
    gauge('backlog', 'Messages and readings that wait at all gateways.', [['', backlog]]),
    gauge('cloned_ids', 'IDs that two or more gateways have.', [
      ['', gateways.filter(({ clones }) => clones).length],
    ]),
  ];
  if (!mayName) return totals.join('');
  // IDs and versions have been checked, and hold no control character. JSON escapes the rest as Prometheus does.
  const labelled = gateways.map((gateway) => ({ gateway, label: `gateway=${JSON.stringify(gateway.id)}` }));
  const info = gauge(
    'gateway_info',
    'Always 1. The version is empty if it is not known.',
    labelled.map(({ gateway, label }) => [`{${label},version=${JSON.stringify(gateway.version ?? '')}}`, 1]),
  );
  const each = FOR_EACH.map(([name, help, read]) =>
    gauge(
      `gateway_${name}`,
      help,
      labelled.map(({ gateway, label }) => [`{${label}}`, read(gateway)]),
    ),
  );
  return [...totals, info, ...each].join('');
}

/** A value that is not known has no series. */
function gauge(
  suffix: string,
  help: string,
  series: readonly (readonly [string, ReturnType<Reading>])[],
): string {
  const name = `postern_fleet_${suffix}`;
  let text = `\n# HELP ${name} ${help}\n# TYPE ${name} gauge\n`;
  for (const [labels, value] of series)
    if (value !== null && value !== undefined) text += `${name}${labels} ${Number(value)}\n`;
  return text;
}
