// Stands in for a gateway's stored readings and cursors. It makes each reading up when the sender asks for it.
import type { Flow, Shipment } from '../../../src/services/announcements/readings/reading-queue.js';
import type { Marks } from '../../../src/store/backlog/epoch-ranges.js';
import { attributeBytesOf } from '../../../src/store/backlog/held-instances.js';
import { valueOf } from '../week-offline.js';
import type { Original, SharedSite } from './shared-site.js';

const EPOCH = 2 ** 40;
const MINUTE = 60_000;
const FIRST_READING_AT = Date.now() - 24 * 60 * MINUTE;

interface SimulatedFlow extends Original {
  readonly flow: Flow;
  confirmed: number;
}

export class SimulatedReadings {
  readonly hasUrgent = false;
  /** The one whose turn it is comes first. */
  readonly #flows: SimulatedFlow[];

  /** `seed` sets its values apart from those of the other gateways. */
  constructor(
    private readonly site: SharedSite,
    private readonly seed: number,
  ) {
    this.#flows = site.containers.map((original) => ({
      ...original,
      flow: { serial: original.resource.serial, tenant: '', sent: 0, durable: 0, urgent: 0 },
      confirmed: 0,
    }));
  }

  get waiting(): number {
    return this.#flows.reduce((sum, { flow, confirmed }) => sum + flow.durable - confirmed, 0);
  }

  /** Gives each container this many more. */
  add(count: number): void {
    for (const { flow } of this.#flows) flow.durable += count;
  }

  /** For a new session: what was not confirmed is sent again. */
  rewind(): void {
    for (const { flow, confirmed } of this.#flows) flow.sent = confirmed;
  }

  confirmedIn(serial: number): number {
    return this.#flowOf(serial)?.confirmed ?? 0;
  }

  marksOf(serial: number): Marks {
    const confirmed = this.confirmedIn(serial);
    return confirmed === 0 ? [] : [[EPOCH, confirmed]];
  }

  take(most: { count: number; bytes: number }): Shipment | undefined {
    const index = this.#flows.findIndex(({ flow }) => flow.sent < flow.durable);
    const [next] = index < 0 ? [] : this.#flows.splice(index, 1);
    if (!next) return undefined;
    this.#flows.push(next);
    const { flow, resource: holder, path } = next;
    const { reading } = this.site;
    const size = attributeBytesOf(reading);
    const length = Math.min(flow.durable - flow.sent, most.count, Math.max(1, Math.floor(most.bytes / size)));
    const instances = Array.from({ length }, () => {
      const position = ++flow.sent;
      const created = FIRST_READING_AT + position * MINUTE + ((position * 7919 + flow.serial) % 500);
      const attributes = { ...reading.attributes, con: valueOf(this.seed % 100, position) };
      return { ...reading, position, created, attributes };
    });
    const slice = { epoch: EPOCH, correction: 0, instances, through: flow.sent, bytes: length * size };
    return { flow, holder, path, slice };
  }

  confirm({ flow, slice }: Shipment, refused: readonly unknown[]): void {
    if (refused.length > 0) throw new Error('the IN-CSE refused a reading');
    const confirmed = this.#flowOf(flow.serial);
    if (confirmed) confirmed.confirmed = Math.max(confirmed.confirmed, slice.through);
  }

  #flowOf(serial: number): SimulatedFlow | undefined {
    return this.#flows.find(({ flow }) => flow.serial === serial);
  }
}
