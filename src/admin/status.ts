import { spRelativeId } from '../protocol/identifiers.js';
import type { OutcomeClass, Traffic } from './request-outcomes.js';
import type { GatewayStatus, Health } from './command-schemas.js';
import type { AdminContext } from './context.js';
import { backlogOf, gapsOf, sinkStatusOf } from './backlog.js';
import { certificateExpiries, EXPIRY_WARNING_MS } from './certificate-expiry.js';

const LISTED_GAPS = 100;
const LISTED_CLONES = 20;

/** Anyone may ask for this, so it names no cause, path or peer. */
export function healthOf(context: AdminContext): Health {
  const { upstream, writeFailure } = context;
  const { store, clock } = context.core;
  const left = (certificateExpiries(context)[0]?.time ?? Infinity) - clock.now();
  const link = upstream.status();
  // A clock that is ahead by no more than a plausible downtime is not reported as wrong.
  const time = clock.timeOfDay();
  const clone: Health['clone'] =
    context.sessions.standby.clone ?? (context.fleetView?.arbiter.clonedIds().length ? 'fleet' : undefined);
  const parts = {
    store: store.damage !== undefined ? 'damaged' : writeFailure() === undefined ? 'ok' : 'unwritable',
    uplink: link.configured ? link.state : 'none',
    clock: time === undefined || clock.safeExpiryTime() < time ? 'wrong' : 'ok',
    ...(context.sink && { postgresql: context.sink.state }),
    ...(left < EXPIRY_WARNING_MS && { certificate: left < 0 ? ('expired' as const) : ('expiring' as const) }),
    ...(clone && { clone }),
  } as const;
  const degraded =
    'certificate' in parts ||
    clone !== undefined ||
    parts.clock === 'wrong' ||
    (parts.postgresql ?? 'up') !== 'up' ||
    parts.uplink === 'connecting' ||
    parts.uplink === 'down';
  return { status: parts.store !== 'ok' ? 'failing' : degraded ? 'degraded' : 'ok', ...parts };
}

export function statusOf(context: AdminContext): GatewayStatus {
  const { core, transports, upstream, outbox, delegation, traffic } = context;
  const { store, clock, home, settings } = core;
  const now = clock.now();
  const link = upstream.status();
  return {
    cse: { id: home.id, name: home.name, spId: home.spId, role: settings.cse.role },
    started: new Date(now - (performance.now() - context.started)).toISOString(),
    health: healthOf(context),
    listeners: [...transports.listening()],
    uplink: link.configured
      ? { ...link, synchronized: link.state === 'up' && context.announcements.replicator.hasCompared }
      : link,
    outbox: backlogOf(outbox, context.announcements.replicator),
    gaps: gapsOf(context, LISTED_GAPS),
    clones: cloneWarningsOf(context),
    ...(context.sink && { postgresql: sinkStatusOf(context.sink, LISTED_GAPS) }),
    store: {
      directory: store.directory,
      bytes: store.fileBytes,
      pendingWrites: store.pendingWrites,
      fault: store.damage ?? context.writeFailure(),
    },
    clock: { state: clock.state, time: new Date(now).toISOString() },
    requests: {
      served: total(traffic, 'served'),
      refused: total(traffic, 'refused'),
      rejected: total(traffic, 'rejected'),
      failed: total(traffic, 'failed'),
    },
    authorization: delegation.status(),
    certificates: certificateExpiries(context).map(({ setting, time }) => ({
      setting,
      expires: new Date(time).toISOString(),
    })),
    compilations: core.rules.compilations,
    residentBytes: process.memoryUsage.rss(),
  };
}

function cloneWarningsOf({ core: { home }, sessions, fleetView }: AdminContext): string[] | undefined {
  const { clone } = sessions.standby;
  const own =
    clone === 'active'
      ? 'the IN-CSE serves this one'
      : 'this one keeps its readings queued and takes no commands';
  const warnings = [
    ...(clone ? [`another gateway has the same ID, ${home.id}; ${own}`] : []),
    ...(fleetView?.arbiter.clonedIds() ?? []).map(
      (id) => `two gateways have the same ID, ${spRelativeId(id, home)}; one keeps its readings queued`,
    ),
  ];
  const advice = 'Stop one, or give it a new ID with `postern store rename`.';
  return warnings.length > 0
    ? warnings.slice(0, LISTED_CLONES).map((text) => `${text}. ${advice}`)
    : undefined;
}

function total(traffic: Traffic, outcome: OutcomeClass): number {
  return Object.values(traffic).reduce((sum, counts) => sum + counts[outcome], 0);
}
