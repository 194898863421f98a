import type { BatchSender } from '../../network/batching/batch-sender.js';
import type { Value } from '../../util/value.js';
import { MAX_ITEMS_PER_BATCH } from './batch-kinds.js';

/** What an item counts for in the send window. */
const ITEM_BYTES = 32;

/** Sends a list in as many batches as it needs, one after another. An item that fits in none is left out. */
export async function sendInChunks(
  batches: BatchSender,
  kind: string,
  items: readonly Value[],
): Promise<void> {
  const fitsInOne = items.length <= MAX_ITEMS_PER_BATCH;
  const answer =
    items.length > 0 && fitsInOne ? batches.send(kind, [...items], ITEM_BYTES * items.length) : undefined;
  await answer;
  if (answer || items.length <= 1) return;
  const half = Math.min(MAX_ITEMS_PER_BATCH, items.length >> 1);
  await sendInChunks(batches, kind, items.slice(0, half));
  await sendInChunks(batches, kind, items.slice(half));
}
