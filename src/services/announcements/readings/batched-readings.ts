// Sends readings to a Postern IN-CSE, those of several holders in each batch.
import type { Core } from '../../../cse/core.js';
import { readAs } from '../../../network/batching/batch-format.js';
import type { BatchSender } from '../../../network/batching/batch-sender.js';
import type { WindowSource } from '../../../network/batching/send-window.js';
import type { UplinkSession } from '../../../network/batching/uplink-sessions.js';
import { NEVER } from '../../../protocol/time.js';
import type { Cursors } from '../../../store/backlog/cursors.js';
import type { Resource } from '../../../store/resource.js';
import type { Value } from '../../../util/value.js';
import {
  BatchKind,
  MAX_ITEMS_PER_BATCH,
  MAX_READINGS_PER_BATCH,
  refusalsSchema,
  type Series,
} from '../batch-kinds.js';
import { contentOfReading } from '../content.js';
import type { ReadingQueue, Shipment } from './reading-queue.js';

/** What a reading takes in a batch beside its attributes, before compression. */
const READING_BYTES = 8;
const READINGS_PER_TURN = 250;

export class BatchedReadings implements WindowSource {
  /** The holders whose paths the IN-CSE has been told in this session. */
  readonly #named = new Set<number>();
  #answered: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly core: Pick<Core, 'store' | 'typeRegistry'>,
    private readonly cursors: Pick<Cursors, 'get' | 'holderOf'>,
    private readonly queue: Pick<ReadingQueue, 'hasUrgent' | 'take' | 'confirm'>,
    private readonly session: UplinkSession,
    private readonly batches: BatchSender,
    private readonly onDelivered: (count: number) => void,
  ) {}

  /** Resolves once every batch so far has its answer, and rejects if one has failed. */
  get answered(): Promise<unknown> {
    return this.#answered;
  }

  isUrgent(): boolean {
    return this.queue.hasUrgent;
  }

  sendNext(most: number): boolean {
    const shipments: Shipment[] = [];
    let bytes = Math.min(most, this.batches.welcome.payloadBytes / 4);
    let count = Math.min(MAX_READINGS_PER_BATCH, Math.ceil(bytes / READING_BYTES));
    while (bytes > 0 && count > 0 && shipments.length < MAX_ITEMS_PER_BATCH) {
      const shipment = this.queue.take({ count: Math.min(count, READINGS_PER_TURN), bytes });
      if (!shipment) break;
      shipments.push(shipment);
      bytes -= bytesOf(shipment);
      count -= shipment.slice.instances.length;
    }
    if (shipments.length > 0) this.#send(shipments);
    return shipments.length > 0;
  }

  #send(shipments: readonly Shipment[]): void {
    const bytes = shipments.reduce((sum, each) => sum + bytesOf(each), 0);
    const content = shipments.map((each) => this.#seriesOf(each));
    const answer = this.batches.send(BatchKind.readings, content, bytes);
    if (answer) return this.#confirm(shipments, answer);
    const halves = halvesOf(shipments);
    if (halves) return halves.forEach((half) => this.#send(half));
    // One reading that is too large for the IN-CSE. An empty batch keeps its place among the acknowledgements.
    const refusal = shipments.flatMap(({ slice }) => slice.instances.map(({ position }) => [0, position]));
    const inTurn = this.batches.send(BatchKind.readings, [], READING_BYTES) ?? Promise.resolve();
    this.#confirm(
      shipments,
      inTurn.then(() => refusal),
    );
  }

  /** In the order of sending, since a cursor that has passed a refused reading would record no gap for it. */
  #confirm(shipments: readonly Shipment[], answer: Promise<Value>): void {
    const inOrder = Promise.all([answer, this.#answered]).then(([own]) => own);
    this.#answered = inOrder;
    const confirm = async (): Promise<void> => {
      const refusals = readAs(refusalsSchema, await inOrder, 'the answer') ?? [];
      for (const { flow } of shipments) this.#named.add(flow.serial);
      await this.core.store.write(() => {
        for (const [index, shipment] of shipments.entries()) {
          const isRefused = ({ position }: Resource): boolean =>
            refusals.some((each) => each[0] === index && each[1] === position);
          this.queue.confirm(
            shipment,
            refusals.length === 0 ? [] : shipment.slice.instances.filter(isRefused),
          );
        }
      });
      this.onDelivered(shipments.reduce((sum, { slice }) => sum + slice.instances.length, -refusals.length));
    };
    confirm().catch((error: unknown) => this.session.end(error));
  }

  #seriesOf({ path, flow, slice: { epoch, correction, instances } }: Shipment): Series {
    const series: Series = [path, epoch, [], [], [], []];
    const [, , positions, times, contents, others] = series;
    const { allUpTo = 0, sent = 0 } = this.cursors.get(flow.serial) ?? {};
    // A holder that is announced anew has a new cursor, and a new copy.
    if (sent === 0 || !this.#named.has(flow.serial))
      series[6] = this.cursors.holderOf(flow.serial)?.path ?? '';
    let [position, time] = [0, 0];
    for (const instance of instances) {
      const { con = null, ...rest } = contentOfReading(this.core, instance, instance.position <= allUpTo);
      const taken = Math.min(Math.max(0, instance.created + correction), NEVER);
      positions.push(instance.position - position);
      times.push(taken - time);
      contents.push(con);
      others.push(rest);
      [position, time] = [instance.position, taken];
    }
    if (others.every((rest) => Object.keys(rest).length === 0)) others.length = 0;
    return series;
  }
}

function bytesOf({ path, slice }: Shipment): number {
  return path.length + slice.bytes + READING_BYTES * (slice.instances.length + 1);
}

/** Undefined for a single reading. */
function halvesOf(shipments: readonly Shipment[]): Shipment[][] | undefined {
  const [only, another] = shipments;
  if (!only || another)
    return another && [shipments.slice(0, shipments.length >> 1), shipments.slice(shipments.length >> 1)];
  const { slice } = only;
  const [first, second] = [
    slice.instances.slice(0, slice.instances.length >> 1),
    slice.instances.slice(slice.instances.length >> 1),
  ];
  const through = first.at(-1)?.position;
  if (through === undefined) return undefined;
  const bytes = slice.bytes / 2;
  return [
    [{ ...only, slice: { ...slice, bytes, instances: first, through } }],
    [{ ...only, slice: { ...slice, bytes, instances: second } }],
  ];
}
