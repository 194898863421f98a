// What waits to be sent and what was lost, with the outbox's messages and the uplink's readings taken together.
import type { Outbox } from '../network/outbox/outbox.js';
import { spRelativeId } from '../protocol/identifiers.js';
import type { Replicator } from '../services/announcements/replicator.js';
import type { PostgresqlSink } from '../services/postgresql/sink.js';
import type { Gap } from '../store/backlog/gap-log.js';
import type { Fields } from '../util/value.js';
import type { GatewayStatus, ShownGap } from './command-schemas.js';
import type { GatewayParts } from './context.js';

export function backlogOf(outbox: Outbox, replicator: Replicator): GatewayStatus['outbox'] {
  const [messages, readings] = [outbox.status(), replicator.status()];
  const droppedBy: Record<string, number> = { ...messages.droppedBy };
  for (const [reason, count] of Object.entries(readings.lost))
    droppedBy[reason] = (droppedBy[reason] ?? 0) + count;
  const backlog = readings.waiting + readings.copiesWaiting;
  return {
    backlog: messages.backlog + backlog,
    bytes: messages.bytes + readings.heldBytes,
    targets: messages.targets + Number(backlog > 0),
    failingTargets: messages.failingTargets + Number(backlog > 0 && readings.isFailing),
    delivered: messages.delivered + readings.delivered,
    dropped: Object.values(droppedBy).reduce((sum, count) => sum + count, 0),
    droppedBy,
  };
}

/** The part of a gateway's greeting that is about its backlog. */
export function uplinkStatusOf(outbox: Outbox, replicator: Replicator): Fields {
  const { backlog, dropped } = backlogOf(outbox, replicator);
  return { backlog, dropped };
}

/** This gateway's own gaps, and at an IN-CSE those of its gateways, by the time at which they end. */
export function gapsOf(
  { core, announcements: { replicator, host } }: Pick<GatewayParts, 'core' | 'announcements'>,
  most = Infinity,
): ShownGap[] {
  const reported = host.gaps
    .owners()
    .flatMap((gateway) =>
      host.gaps.latest(gateway, most).map((gap) => shown(gap, spRelativeId(gateway, core.home))),
    );
  const all = [...replicator.gaps(most).map((gap) => shown(gap)), ...reported];
  return all.sort((first, second) => Date.parse(first.to) - Date.parse(second.to)).slice(-most);
}

export function sinkStatusOf(sink: PostgresqlSink, mostGaps: number): GatewayStatus['postgresql'] {
  return {
    ...sink.status(),
    gaps: sink
      .gaps(mostGaps)
      .map((gap) => shown(gap))
      .reverse(),
  };
}

function shown({ path, from, to, ...gap }: Gap, gateway?: string): ShownGap {
  return {
    gateway,
    container: path,
    ...gap,
    from: new Date(from).toISOString(),
    to: new Date(to).toISOString(),
  };
}
