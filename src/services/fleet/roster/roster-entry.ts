import type { GatewaySession } from '../../../network/batching/gateway-session.js';
import type { Fields } from '../../../util/value.js';

/** Of the gateways with one ID, the one that is served. */
export interface ActiveGateway {
  readonly place: string;
  readonly address?: string;
  readonly isBrokered: boolean;
  /** It is a clone, and took over from the gateway at this place. */
  readonly standsInFor?: string;
  hasStopped?: boolean;
}

/** What is stored of a gateway. Times are milliseconds since 1970. */
export interface GatewayRecord {
  lastContact?: number;
  via?: string;
  address?: string;
  /** What it last said of itself, unchecked. Only a Postern that sends batches says anything. */
  report?: {
    readonly time: number;
    readonly software?: string;
    /** Seconds between its reports. */
    readonly checkInterval?: number;
    readonly clockOffset: number;
    readonly status: Fields;
  };
  active?: ActiveGateway;
  /** The latest places that were found to hold a clone. */
  clones?: string[];
}

/** Times here are the clock's running time, and are unset after a start. */
export interface RosterEntry {
  readonly record: GatewayRecord;
  /** The active gateway's latest. */
  session?: GatewaySession;
  heardAt?: number;
  /** When it said that it stops. */
  stoppedAt?: number;
  /** It has not answered a probe, and has not been heard since. */
  isUnanswering?: boolean;
  isUnsaved?: boolean;
}

/** A Postern pings its broker every 30 s. */
const PING_SILENCE_MS = 45_000;
/** For a gateway that has not said how often it reports. */
const DEFAULT_SILENCE_MS = 90_000;
const LATENESS_MS = 5000;
const MAX_LATENESS_MS = 30_000;

/**
 * `brokerSilenceMs` is how long ago the embedded broker last heard the gateway: infinite if it has no connection,
 * and undefined if the gateway does not use that broker.
 */
export function isOnline(entry: RosterEntry, now: number, brokerSilenceMs: number | undefined): boolean {
  const { record, heardAt = -Infinity, stoppedAt, isUnanswering } = entry;
  if (stoppedAt !== undefined) return false;
  // Any other client has a keep-alive of its own, by which the broker closes its connection.
  if (brokerSilenceMs !== undefined) return brokerSilenceMs < (record.report ? PING_SILENCE_MS : Infinity);
  const intervalMs = 1000 * (record.report?.checkInterval ?? 0);
  const allowed = intervalMs
    ? intervalMs + Math.min(intervalMs + LATENESS_MS, MAX_LATENESS_MS)
    : DEFAULT_SILENCE_MS;
  return !isUnanswering && now - heardAt < allowed;
}
