import type { Core } from '../../cse/core.js';
import type { Feature } from '../../cse/feature.js';
import { ResourceType } from '../../protocol/resource-types.js';
import type { Change } from '../../resources/resource-writer.js';
import type { Schedules } from '../schedules.js';

/** It looks at the clock this often, rather than wait for an opening, since the clock may be set meanwhile. */
const CHECK_MS = 500;

/** Pauses the uplink outside the times of the CSEBase's `<schedule>`. Start it before the uplink. */
export class UplinkSchedule implements Feature {
  #timer: NodeJS.Timeout | undefined;
  #isRunning = false;

  constructor(
    private readonly core: Pick<Core, 'store' | 'tree'>,
    private readonly schedules: Schedules,
    private readonly setPaused: (cause: string | undefined) => void,
  ) {}

  start(): void {
    this.#isRunning = true;
    this.#apply();
  }

  async close(): Promise<void> {
    this.#isRunning = false;
    clearTimeout(this.#timer);
  }

  onChange({ resource }: Change): void {
    if (resource.type === ResourceType.schedule && resource.parent === this.core.tree.base.serial)
      this.core.store.afterWrite(() => this.#apply());
  }

  #apply(): void {
    clearTimeout(this.#timer);
    if (!this.#isRunning) return;
    const entries = this.schedules.entriesOf(this.core.tree.base);
    this.setPaused(this.schedules.closureOf(entries)?.cause);
    if (entries) this.#timer = setTimeout(() => this.#apply(), CHECK_MS).unref();
  }
}
