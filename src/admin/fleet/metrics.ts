import { Gauge, type Registry } from 'prom-client';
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
export function addFleetMetrics(registry: Registry, parts: GatewayParts, mayName: boolean): void {
  const gateways = gatewaysOf(parts);
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name: `postern_fleet_${name}`, help, labelNames, registers: [registry] });
  const states = gauge('gateways', 'Gateways, by their state.', 'state');
  for (const state of STATES) states.set({ state }, gateways.filter((each) => each.state === state).length);
  gauge('backlog', 'Messages and readings that wait at all gateways.').set(
    gateways.reduce((sum, { backlog }) => sum + (backlog ?? 0), 0),
  );
  gauge('cloned_ids', 'IDs that two or more gateways have.').set(
    gateways.filter(({ clones }) => clones).length,
  );
  if (!mayName) return;
  const info = gauge(
    'gateway_info',
    'Always 1. The version is empty if it is not known.',
    'gateway',
    'version',
  );
  for (const { id, version } of gateways) info.set({ gateway: id, version: version ?? '' }, 1);
  for (const [name, help, read] of FOR_EACH) {
    const metric = gauge(`gateway_${name}`, help, 'gateway');
    for (const gateway of gateways) {
      const value = read(gateway);
      if (value !== null && value !== undefined) metric.set({ gateway: gateway.id }, Number(value));
    }
  }
}
