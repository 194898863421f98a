import { messageOf } from '../../protocol/errors.js';
import type { Clock } from '../../store/guarded-clock.js';
import type { QueueKey } from './message.js';
import { isFailing, type QueueStore, type TargetQueue } from './queue-store.js';
import { shownCause, shownTarget } from './redaction.js';

/** A queue as the operator sees it. Only `key` may hold a secret. */
export interface QueueReport {
  readonly key: QueueKey;
  /** The same across restarts. */
  readonly id: string;
  readonly target: string;
  /** `scheduled`: it may not be sent yet. */
  readonly state: 'sending' | 'failing' | 'scheduled';
  readonly backlog: number;
  readonly bytes: number;
  /** How long its oldest message has waited. */
  readonly waitingSeconds: number;
  readonly lastError?: string;
}

/** Undefined if all its messages are dealt with. */
export function reportOn(queues: QueueStore, queue: TargetQueue, clock: Clock): QueueReport | undefined {
  const oldest = queues.next(queue)?.entry;
  if (!oldest) return undefined;
  const { target, count, bytes, failures, lastError } = queue;
  return {
    key: queue,
    id: Buffer.from(queue.key, 'base64url').toString('hex').slice(0, 10),
    target: shownTarget(target),
    state: failures === 0 ? 'sending' : isFailing(queue) ? 'failing' : 'scheduled',
    backlog: count,
    bytes,
    waitingSeconds: Math.max(0, Math.floor((clock.runningTime() - oldest.queued) / 1000)),
    lastError: failures > 0 ? shownCause(messageOf(lastError), target) : undefined,
  };
}
