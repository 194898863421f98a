// The gateways of this IN-CSE. What one says of itself is checked here, before anything shows it.
import { OperatorError } from '../../protocol/errors.js';
import { absoluteId, spRelativeId } from '../../protocol/identifiers.js';
import type { GatewayRecord } from '../../services/fleet/roster/roster-entry.js';
import { asString, type Fields, isFields, type Value } from '../../util/value.js';
import type { GatewayParts } from '../context.js';
import { clipped } from '../request-outcomes.js';
import { printable } from '../terminal.js';
import type { ListedGateway } from './list-schema.js';

type ListParts = Pick<GatewayParts, 'core' | 'announcements' | 'fleetView'>;

const VERSION = /^[\w.+-]{1,32}$/;

/** It first asks the quiet gateways behind an external broker. With `wait: false`, their answers count next time. */
export async function listFleet(parts: ListParts, input: Fields): Promise<ListedGateway[]> {
  if (!parts.fleetView) throw new OperatorError('only an IN-CSE has a fleet, and cse.role is not "in" here');
  const probed = parts.fleetView.prober.probeQuiet();
  if (input.wait !== false) await probed;
  return gatewaysOf(parts);
}

/** Sorted by ID. It sends nothing. */
export function gatewaysOf(parts: ListParts): ListedGateway[] {
  const { core, fleetView } = parts;
  if (!fleetView) return [];
  const { roster, arbiter } = fleetView;
  const { gaps } = parts.announcements.host;
  const { credentials } = core.authentication;
  const ids = new Set([...roster.entries.keys(), ...credentials.gatewayIds()]);
  // An IN-CSE may have an upstream of its own, whose credential is no gateway's.
  ids.delete(absoluteId(core.settings.upstream?.id ?? '', core.home) ?? '');
  const gateways = [...ids].map((id): ListedGateway => {
    const entry = roster.entries.get(id);
    const isBlocked = credentials.blockList.blocks(id);
    const online = entry !== undefined && roster.refresh(id, entry) && !isBlocked;
    const { lastContact, via, address, report, active } = entry?.record ?? {};
    const lost = Object.values(gaps.totals(id)).reduce((sum, count) => sum + count, 0);
    const clones = arbiter
      .clonesOf(id)
      .map((clone) => ({ address: clone.address ?? null, backlog: countIn(clone.backlog) ?? null }));
    return {
      id: spRelativeId(id, core.home),
      online,
      state: isBlocked ? 'blocked' : online ? 'online' : entry ? 'offline' : 'added',
      lastContact: isoOf(lastContact),
      via: via ?? null,
      // The last request may have been a clone's.
      address: (clones.length > 0 ? active?.address : address) ?? null,
      gaps: lost,
      lastGap: lost > 0 ? isoOf(gaps.latest(id, 1)[0]?.to) : null,
      ...reportedIn(report),
      ...(clones.length > 0 && { clones }),
    };
  });
  return gateways.sort((first, second) => (first.id < second.id ? -1 : 1));
}

function reportedIn(
  report: GatewayRecord['report'],
): Pick<ListedGateway, 'reported' | 'version' | 'backlog' | 'dropped' | 'clockOffset' | 'policy'> {
  const { time, software = '', clockOffset, status = {} } = report ?? {};
  return {
    reported: isoOf(time),
    version: VERSION.test(software) ? software : null,
    backlog: countIn(status.backlog) ?? null,
    dropped: countIn(status.dropped) ?? null,
    // Adding 0 turns -0 into 0.
    clockOffset: clockOffset === undefined ? null : Math.round(clockOffset / 1000) + 0,
    policy: policyIn(status.policy),
  };
}

function policyIn(policy: Value | undefined): ListedGateway['policy'] {
  const version = isFields(policy) ? countIn(policy.version) : undefined;
  if (!isFields(policy) || version === undefined) return null;
  const error = asString(policy.error);
  return { version, error: error && clipped(printable(error)), refused: countIn(policy.refused) };
}

function countIn(value: Value | undefined): number | undefined {
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}

function isoOf(time: number | undefined): string | null {
  return time === undefined ? null : new Date(time).toISOString();
}
