// Streams live updates as JSON lines: recent refusals, then each new one, and the status.
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import { auditEntrySchema, statusSchema, watchItemSchema } from '../admin/command-schemas.js';
import type { Value } from '../util/value.js';
import type { ConsoleSession } from './logins.js';
import type { AdminClient } from './admin-client.js';
import type { LiveEvent } from './views.js';

/** How often the status is sent. It also keeps the connection from timing out. */
const STATUS_MS = 3000;
const HISTORY = 100;

/** Resolves when `stop` aborts, which it does itself if the session times out. */
export async function streamLive(
  client: AdminClient,
  session: ConsoleSession,
  response: ServerResponse,
  stop: AbortController,
): Promise<void> {
  const { signal } = stop;
  const end = (): void => stop.abort();
  let drained: Promise<unknown> | undefined;
  const write = async (event: LiveEvent): Promise<void> => {
    signal.throwIfAborted();
    if (response.write(`${JSON.stringify(event)}\n`)) return;
    await (drained ??= once(response, 'drain', { signal }).finally(() => (drained = undefined)));
  };
  const send = async (value: Value): Promise<void> => {
    const item = v.parse(watchItemSchema, value);
    if (item.kind === 'decision') await write({ kind: 'refusal', refusal: item });
    else if (item.kind === 'dropped') await write(item);
  };
  const report = async (): Promise<void> => {
    while (session.use()) {
      await write({ kind: 'status', status: v.parse(statusSchema, await client.run('status')) });
      await sleep(STATUS_MS, undefined, { signal });
    }
  };

  try {
    const entries = v.parse(
      v.array(auditEntrySchema),
      await client.run('audit', { kinds: ['refusal'], limit: HISTORY }),
    );
    const refusals = entries.map((entry) => ({
      ...entry,
      time: entry.until ?? entry.time,
      cause: entry.detail,
    }));
    response.writeHead(200, { 'Content-Type': 'application/x-ndjson' });
    await Promise.all([
      write({ kind: 'history', refusals }),
      client.run('watch', { refusals: true }, { send, signal }),
      report().finally(end),
    ]);
  } catch (error) {
    if (!signal.aborted || !(error instanceof Error) || error.name !== 'AbortError') throw error;
  }
  response.end();
}
