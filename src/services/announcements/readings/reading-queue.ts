import type { Core } from '../../../cse/core.js';
import { FairQueue } from '../../../network/batching/fair-queue.js';
import type { Cursors, ReadingSlice } from '../../../store/backlog/cursors.js';
import type { Resource } from '../../../store/resource.js';
import { announcedPathOf } from '../announced-paths.js';

/** A holder with no more than this waiting has no backlog, and so gets an early turn. */
const FEW_READINGS = 16;

/** How far one holder's readings have come in one session. */
export interface Flow {
  readonly serial: number;
  readonly tenant: string;
  /** The last position that has been handed out to be sent. */
  sent: number;
  /** The last position that is on the disk here. */
  durable: number;
  /** The holder goes first until it has sent this position. */
  urgent: number;
  /** Set while a sender must have the holder to itself. */
  busy?: Promise<void>;
}

/** Readings on their way. */
export interface Shipment {
  readonly flow: Flow;
  readonly holder: Resource;
  readonly path: string;
  readonly slice: ReadingSlice;
}

/** Hands out the waiting readings in fair turns, for one session. Memory holds a few numbers for each holder. */
export class ReadingQueue {
  readonly #flows = new Map<number, Flow>();
  readonly #turns = new FairQueue<number>();

  /** `limitOf` gives the last position that may be sent to a copy. `onReady` is told when there may be more to take. */
  constructor(
    private readonly core: Pick<Core, 'records' | 'store'>,
    private readonly cursors: Cursors,
    private readonly limitOf: (path: string) => number,
    private readonly onReady: () => void,
  ) {}

  get hasUrgent(): boolean {
    return this.#turns.hasUrgent;
  }

  /** Takes up all that waits on the disk. */
  load(): void {
    for (const [{ serial, tenant }, { position, newest, waiting }] of this.cursors.all()) {
      if (position < newest) this.#schedule(this.#flowOf(serial, tenant, newest), waiting <= FEW_READINGS);
    }
  }

  add({ serial, tenant }: Pick<Flow, 'serial' | 'tenant'>, position: number): void {
    this.#schedule(this.#flowOf(serial, tenant, position), true);
  }

  /** Puts a holder first, until it has sent what it has now. */
  hurry(serial: number): void {
    const flow = this.#flows.get(serial);
    if (!flow) return;
    flow.urgent = flow.durable;
    this.#schedule(flow, true);
  }

  /** Gives a holder a turn again, after something has held it up. */
  resume(serial: number): void {
    const flow = this.#flows.get(serial);
    if (flow) this.#schedule(flow, flow.durable - flow.sent <= FEW_READINGS);
  }

  /** Starts again from the cursor, which has been moved. What is still in flight no longer counts. */
  reset({ serial, creator: tenant }: Resource): void {
    this.#flows.delete(serial);
    const cursor = this.cursors.get(serial);
    if (cursor) this.#schedule(this.#flowOf(serial, tenant, cursor.newest), cursor.waiting <= FEW_READINGS);
  }

  flowOf(serial: number): Flow | undefined {
    return this.#flows.get(serial);
  }

  /** The next turn's readings. They may be none, if the cursor only has to pass instances that are not announced. */
  take(most: { count: number; bytes: number }): Shipment | undefined {
    for (let turn; (turn = this.#turns.next());) {
      const [flow, holder] = [this.#flows.get(turn.item), this.core.records.resources.get(turn.item)];
      const path = announcedPathOf(holder);
      if (!flow || flow.busy || !holder || path === undefined) continue;
      const last = Math.min(flow.durable, this.limitOf(path));
      if (last <= flow.sent) continue;
      const slice = this.cursors.read(flow.serial, flow.sent, last, most);
      flow.sent = slice.through;
      this.#schedule(flow, false);
      return { flow, holder, path, slice };
    }
    return undefined;
  }

  /** Undoes `take`. No later readings of the holder may be in flight. */
  putBack({ flow, slice }: Shipment): void {
    flow.sent = Math.min(flow.sent, (slice.instances[0]?.position ?? slice.through) - 1);
    this.#schedule(flow, false);
  }

  /** Inside a write: moves the cursor past what the IN-CSE has confirmed. */
  confirm({ flow, slice }: Shipment, refused: readonly Resource[]): void {
    if (this.#flows.get(flow.serial) === flow) this.cursors.advance(flow.serial, slice, refused);
  }

  #flowOf(serial: number, tenant: string, durable: number): Flow {
    const flow = this.#flows.get(serial) ?? { serial, tenant, sent: 0, durable, urgent: 0 };
    flow.durable = Math.max(flow.durable, durable);
    this.#flows.set(serial, flow);
    return flow;
  }

  #schedule({ serial, tenant, sent, durable, urgent }: Flow, wasIdle: boolean): void {
    if (sent >= durable) return;
    this.#turns.add({ item: serial, tenant }, sent < urgent ? 'urgent' : wasIdle ? 'idle' : 'busy');
    this.onReady();
  }
}
