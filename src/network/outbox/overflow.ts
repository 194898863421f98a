// What a full outbox drops: the oldest messages of whoever uses most of it, over all targets.
import type { Account } from './message.js';
import { isFailing, QUEUE_BYTES, type QueueStore, type TargetQueue } from './queue-store.js';

/** For the messages that name no account. */
const NOBODY: Account = { sender: '', source: '' };

/** The messages of one account in one queue. */
interface Holding {
  readonly queue: TargetQueue;
  readonly accountId: string | undefined;
  readonly account: Account;
  /** Its part of what the queue itself counts for. */
  readonly overhead: number;
  bytes: number;
}

/** Inside a write: drops messages until `goal` bytes are left. `onLoss` is told of those that were still to be sent. */
export function dropUntil(
  queues: QueueStore,
  goal: number,
  onLoss: (queue: TargetQueue, count: number) => void,
): void {
  for (let all = holdingsOf(queues); bytesOf(all) > goal; all = all.filter(({ bytes }) => bytes > 0)) {
    const victim = victimAmong(all);
    const { queue, accountId } = victim;
    const excess = bytesOf(all) - goal;
    let unsent = 0;
    const isWanted = (number: number, { bytes }: { bytes: number }): boolean => {
      if (bytes < excess && number > queue.cursor) unsent++;
      return bytes < excess;
    };
    const { count, bytes } = queues.removeWhile(queue, isWanted, accountId);
    victim.bytes = count === 0 ? 0 : victim.bytes - bytes;
    if (unsent > 0) onLoss(queue, unsent);
  }
}

function holdingsOf(queues: QueueStore): Holding[] {
  const usesByQueue = queues.accounts.allUses();
  return [...queues.byKey.values()].flatMap((queue) => {
    const uses = usesByQueue.get(queue.key) ?? [];
    const rest = uses.reduce((left, { bytes }) => left - bytes, queue.bytes - QUEUE_BYTES);
    const parts = rest > 0 ? [...uses, { id: undefined, account: NOBODY, bytes: rest }] : uses;
    const overhead = QUEUE_BYTES / parts.length;
    return parts.map(({ id, account, bytes }) => ({ queue, accountId: id, account, bytes, overhead }));
  });
}

/**
 * Takes the largest originator in either role, and then the largest in the other role among its messages. So neither
 * a subscriber with many targets nor one of several tenants with a common subscriber makes the others lose.
 */
function victimAmong(all: readonly Holding[]): Holding {
  const [ofSender, ofSource] = [largestGroup(all, 'sender'), largestGroup(all, 'source')];
  const own =
    bytesOf(ofSender) >= bytesOf(ofSource)
      ? largestGroup(ofSender, 'source')
      : largestGroup(ofSource, 'sender');
  // While failing targets hold most of an account's bytes, only they lose.
  const failing = own.filter(({ queue }) => isFailing(queue));
  const candidates = bytesOf(failing) > bytesOf(own) / 2 ? failing : own;
  return candidates.reduce((largest, each) => (each.bytes > largest.bytes ? each : largest));
}

function largestGroup(holdings: readonly Holding[], role: keyof Account): Holding[] {
  const totals = new Map<string, number>();
  let [largest, most] = ['', 0];
  for (const { account, bytes, overhead } of holdings) {
    const total = (totals.get(account[role]) ?? 0) + bytes + overhead;
    totals.set(account[role], total);
    if (total > most) [largest, most] = [account[role], total];
  }
  return holdings.filter(({ account }) => account[role] === largest);
}

function bytesOf(holdings: readonly Holding[]): number {
  return holdings.reduce((sum, { bytes, overhead }) => sum + bytes + overhead, 0);
}
