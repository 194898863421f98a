import { once } from 'node:events';
import type { CompletedRequest } from '../cse/cse.js';
import type { Fields } from '../util/value.js';
import type { ControlStream } from './control.js';
import { decisionOf, outcomeClassOf } from './request-outcomes.js';
import type { WatchItem } from './command-schemas.js';
import type { AdminContext } from './context.js';

/** Beyond this many items that the reader has yet to take, decisions are only counted. */
const MAX_UNREAD = 256;

/** Streams `WatchItem`s until the client leaves. With `{refusals: true}`, no other decisions. */
export async function watch(
  { core, watchers }: Pick<AdminContext, 'core' | 'watchers'>,
  input: Fields,
  stream: ControlStream,
): Promise<null> {
  let unread = 0;
  let dropped = 0;
  const onSent = (): void => {
    unread--;
    if (dropped === 0 || unread > 0) return;
    const count = dropped;
    dropped = 0;
    send({ kind: 'dropped', count });
  };
  const send = (item: WatchItem): void => {
    unread++;
    // It fails only once the client has left, which ends the watch below.
    stream.send(item).then(onSent, () => undefined);
  };
  const watcher = (outcome: CompletedRequest): void => {
    if (input.refusals === true && outcomeClassOf(outcome.response.rsc) !== 'refused') return;
    if (unread >= MAX_UNREAD || dropped > 0) dropped++;
    else send({ kind: 'decision', ...decisionOf(outcome, core.clock.now()) });
  };
  stream.signal.throwIfAborted();
  watchers.add(watcher);
  send({ kind: 'started' });
  await once(stream.signal, 'abort');
  watchers.delete(watcher);
  return null;
}
