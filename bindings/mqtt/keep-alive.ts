import type { BoundedStream } from './bounded-stream.js';

/** A message that the broker has not acknowledged for this long is followed by a ping. */
const UNACKNOWLEDGED_MS = 5000;
const MAX_PING_TIMEOUT_MS = 10_000;
const MAX_CHECK_INTERVAL_MS = 1000;

/**
 * Pings a quiet broker, and calls `onDead` if nothing comes back. It replaces the library's keep-alive, which would
 * end a connection while a large message is still crossing it. Returns how to stop.
 */
export function keepAlive(
  stream: Pick<BoundedStream, 'progress' | 'lastRead' | 'lastWrite'>,
  intervalMs: number,
  actions: { ping(): void; onDead(): void },
): () => void {
  const timeoutMs = Math.min(MAX_PING_TIMEOUT_MS, intervalMs / 2);
  let unansweredSince = 0;
  const check = (): void => {
    const now = performance.now();
    const { progress, lastRead, lastWrite } = stream;
    const { oldest } = progress;
    const busyUntil = oldest ? progress.busyUntil(oldest) : 0;
    if (unansweredSince > lastRead) {
      if (now > Math.max(unansweredSince, busyUntil) + timeoutMs) actions.onDead();
      return;
    }
    const isOverdue = oldest !== undefined && now > Math.max(busyUntil, lastRead) + UNACKNOWLEDGED_MS;
    if (!isOverdue && now < Math.min(lastRead, lastWrite) + intervalMs) return;
    unansweredSince = now;
    actions.ping();
  };
  const timer = setInterval(check, Math.min(MAX_CHECK_INTERVAL_MS, intervalMs / 4)).unref();
  return () => clearInterval(timer);
}
