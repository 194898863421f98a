// `postern outbox`: what waits for each target, with the uplink's readings as one more target.
import * as v from 'valibot';
import { UsageError } from '../protocol/errors.js';
import { type Fields, quote } from '../util/value.js';
import { backlogOf, gapsOf } from './backlog.js';
import type { AdminContext } from './context.js';
import { readInput } from './input.js';
import type { OutboxListing, OutboxTarget } from './outbox-schemas.js';

const SHOWN_GAPS = 100;
const READINGS = 'readings';

const selection = v.object({
  targets: v.optional(v.array(v.string()), []),
  all: v.optional(v.boolean(), false),
});

interface Backlog {
  readonly shown: OutboxTarget;
  retry(): void;
  purge(): Promise<number>;
}

export function listOutbox(context: AdminContext): OutboxListing {
  const { droppedBy } = backlogOf(context.outbox, context.announcements.replicator);
  return {
    targets: backlogsOf(context).map(({ shown }) => shown),
    droppedBy,
    gaps: gapsOf(context, SHOWN_GAPS),
  };
}

/** Without targets, it retries all. */
export function retryOutbox(context: AdminContext, input: Fields): OutboxTarget[] {
  const chosen = choose(context, readInput(selection, input).targets);
  context.upstream.checkRegistration();
  for (const backlog of chosen) backlog.retry();
  return chosen.map(({ shown }) => shown);
}

/** In the result, `backlog` is what was dropped. */
export async function purgeOutbox(context: AdminContext, input: Fields): Promise<OutboxTarget[]> {
  const { targets, all } = readInput(selection, input);
  if (all === targets.length > 0) throw new UsageError('name the targets to purge, or else give --all');
  const purged = [];
  for (const each of choose(context, targets)) {
    const { kind, target } = each.shown;
    const backlog = await each.purge();
    await context.audit.note('admin', 'outbox purge', `${kind} for ${target}: ${backlog} dropped`);
    purged.push({ ...each.shown, backlog });
  }
  return purged;
}

/** By ID, or by the target as it is shown. No names means all. */
function choose(context: AdminContext, names: readonly string[]): Backlog[] {
  const all = backlogsOf(context);
  const isNamed = ({ shown }: Backlog, name: string): boolean => name === shown.id || name === shown.target;
  const unknown = names.find((name) => !all.some((each) => isNamed(each, name)));
  if (unknown !== undefined)
    throw new UsageError(
      `nothing waits for ${quote(unknown)}; give an ID or a target as \`postern outbox\` shows it`,
    );
  return names.length === 0 ? all : all.filter((each) => names.some((name) => isNamed(each, name)));
}

/** The largest first. */
function backlogsOf(context: AdminContext): Backlog[] {
  const { outbox } = context;
  const queues = outbox.reports().map(({ key, ...report }): Backlog => ({
    shown: { ...report, kind: key.kind },
    retry: () => outbox.retry((each) => each === key),
    purge: () => outbox.purge(key),
  }));
  return [...readingsOf(context), ...queues].sort((first, second) => second.shown.bytes - first.shown.bytes);
}

function readingsOf({ upstream, sessions, announcements: { replicator } }: AdminContext): Backlog[] {
  const link = upstream.status();
  const { waiting, copiesWaiting, heldBytes: bytes, isFailing, lastError } = replicator.status();
  const backlog = waiting + copiesWaiting;
  if (!link.configured || backlog === 0) return [];
  const state = link.state === 'paused' ? 'scheduled' : isFailing ? 'failing' : 'sending';
  const cause = link.state === 'up' ? (lastError ?? sessions.lastError) : link.cause;
  const shown = {
    id: READINGS,
    kind: READINGS,
    target: link.id,
    state,
    backlog,
    bytes,
    lastError: cause,
  } as const;
  return [{ shown, retry: () => sessions.restart(), purge: () => replicator.purge() }];
}
