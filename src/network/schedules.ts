// The <schedule> of the CSEBase or of a subscription, as the times at which something may be sent.
import type { Core } from '../cse/core.js';
import { readTimeWindows, type TimeWindowCondition } from '../policy/conditions/time-window.js';
import { ResourceType } from '../protocol/resource-types.js';
import type { Change } from '../resources/resource-writer.js';
import type { Resource } from '../store/resource.js';
import { BoundedCache } from '../util/bounded-cache.js';
import { asStrings, isFields } from '../util/value.js';

const CACHED_PARENTS = 4096;
const CACHED_SCHEDULES = 256;

interface Compiled {
  readonly windows: TimeWindowCondition;
  /** The last search for an opening, which is costly. */
  closed?: { readonly from: number; readonly until: number };
}

export class Schedules {
  /** By the parent's serial. No entries means no schedule. */
  readonly #byParent = new BoundedCache<number, { entries?: string[]; expires: number }>(CACHED_PARENTS);
  readonly #compiled = new BoundedCache<string, Compiled>(CACHED_SCHEDULES);

  constructor(private readonly core: Pick<Core, 'store' | 'tree' | 'clock'>) {}

  /** Undefined if it has no schedule. */
  entriesOf(parent: Resource): string[] | undefined {
    const known = this.#byParent.get(parent.serial);
    if (known && (!known.entries || known.expires > this.core.clock.now())) return known.entries;
    const [schedule] = this.core.tree.children(parent, ResourceType.schedule);
    const element = schedule?.attributes.se;
    const entries = isFields(element) ? asStrings(element.sce) : undefined;
    this.#byParent.set(parent.serial, { entries, expires: schedule?.expires ?? Infinity });
    return entries;
  }

  /** Undefined while it is open. A clock that is known to be wrong closes nothing. */
  closureOf(entries: readonly string[] | undefined): { cause: string; leftMs: number } | undefined {
    const now = this.core.clock.timeOfDay();
    if (!entries || now === undefined) return undefined;
    const key = entries.join('\n');
    const compiled = this.#compiled.get(key) ?? { windows: readTimeWindows([...entries]) };
    this.#compiled.set(key, compiled);
    if (compiled.windows.evaluate({ date: new Date(now) })) return undefined;
    if (!compiled.closed || now < compiled.closed.from || now >= compiled.closed.until)
      compiled.closed = { from: now, until: compiled.windows.nextOpening(now) ?? Infinity };
    const { until } = compiled.closed;
    const cause =
      until === Infinity
        ? 'the schedule never opens again'
        : `the schedule next opens at ${new Date(until).toISOString().slice(0, 19)}Z`;
    return { cause, leftMs: until - now };
  }

  onChange({ resource }: Change): void {
    if (resource.type !== ResourceType.schedule) return;
    const forget = (): void => this.#byParent.delete(resource.parent);
    forget();
    this.core.store.afterWrite(forget);
  }
}
