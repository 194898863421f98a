// All of the sink that is loaded while it is off.
import type { Core } from '../../cse/core.js';
import { inSlices } from '../../store/in-slices.js';
import type { PostgresqlSink, SinkCore } from './sink.js';

/** The stored name of the sink's cursors. */
export const SINK = 'postgresql';

/** Undefined while the sink is off. */
export async function openSink(core: SinkCore): Promise<PostgresqlSink | undefined> {
  const { postgresql } = core.settings;
  return postgresql && new (await import('./sink.js')).PostgresqlSink(core, postgresql);
}

/** At a start without the sink: removes its cursors and gaps, so that nothing stays held for it. */
export async function releaseSink(core: Pick<Core, 'store' | 'backlog' | 'logger'>): Promise<void> {
  const cursors = core.backlog.cursorsOf(SINK);
  const serials: number[] = [];
  let readings = 0;
  for (const [{ serial }, { waiting }] of cursors.all()) {
    serials.push(serial);
    readings += waiting;
  }
  await inSlices(core, serials, (serial) => cursors.unfollow(serial));
  if (cursors.gaps.latest(SINK, 1).length > 0) await core.store.write(() => cursors.gaps.forget(SINK));
  if (readings > 0)
    core.logger.warn({ readings }, 'postgresql is no longer set, so what waited for it is not written');
}
