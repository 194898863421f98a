// Sends readings as standard Creates: one at a time for each holder, which keeps their order, and many holders at once.
import type { Core } from '../../../cse/core.js';
import type { WindowSource } from '../../../network/batching/send-window.js';
import type { UplinkSession } from '../../../network/batching/uplink-sessions.js';
import { messageOf, RequestError } from '../../../protocol/errors.js';
import { ResourceType } from '../../../protocol/resource-types.js';
import { Status } from '../../../protocol/status.js';
import { NEVER } from '../../../protocol/time.js';
import type { Cursors } from '../../../store/backlog/cursors.js';
import type { Resource } from '../../../store/resource.js';
import { asStrings } from '../../../util/value.js';
import type { AnnouncementClient } from '../client.js';
import { contentOfReading } from '../content.js';
import { isCopyOf, labelsOfReading, namesOfReading } from '../reading-names.js';
import type { Flow, ReadingQueue, Shipment } from './reading-queue.js';

/** About what the request around a reading takes. */
const REQUEST_BYTES = 400;
/** These are about the reading itself. After any other refusal it waits, since all that follow would fare the same. */
const REFUSALS = new Set<number>([Status.badRequest, Status.contentsUnacceptable, Status.notAcceptable]);

export interface StandardHooks {
  onDelivered(count: number): void;
  /** The IN-CSE does not have the holder's copy. */
  onMissing(path: string): void;
  onError(path: string, cause: string): void;
}

export class StandardReadings implements WindowSource {
  readonly #failures = new WeakMap<Flow, number>();

  constructor(
    private readonly core: Pick<Core, 'store' | 'typeRegistry'>,
    private readonly cursors: Cursors,
    private readonly queue: ReadingQueue,
    private readonly session: UplinkSession,
    private readonly client: AnnouncementClient,
    private readonly hooks: StandardHooks,
  ) {}

  isUrgent(): boolean {
    return this.queue.hasUrgent;
  }

  sendNext(bytes: number): boolean {
    const shipment = this.queue.take({ count: 1, bytes });
    if (!shipment) return false;
    const { flow } = shipment;
    const resume = (): void => {
      flow.busy = undefined;
      this.queue.resume(flow.serial);
    };
    flow.busy = this.#deliver(shipment).then(resume, (error: unknown) => {
      const failures = (this.#failures.get(flow) ?? 0) + 1;
      this.#failures.set(flow, failures);
      this.queue.putBack(shipment);
      if (this.session.signal.aborted) return;
      if (error instanceof RequestError && error.status === Status.notFound)
        this.hooks.onMissing(shipment.path);
      else this.hooks.onError(shipment.path, messageOf(error));
      this.session.retryLater(error, failures, resume);
    });
    return true;
  }

  async #deliver(shipment: Shipment): Promise<void> {
    const { flow, slice } = shipment;
    const [instance] = slice.instances;
    const release = this.session.window.take(REQUEST_BYTES + slice.bytes);
    const isTaken = await (instance ? this.#create(shipment, instance) : Promise.resolve(true)).finally(
      release,
    );
    await this.core.store.write(() => {
      this.queue.confirm(shipment, isTaken ? [] : slice.instances);
      if (instance && instance.expires < NEVER) this.cursors.mayVanish(flow.serial, instance.position);
    });
    this.#failures.delete(flow);
    if (instance && isTaken) this.hooks.onDelivered(1);
  }

  /** False if the IN-CSE will never take it. */
  async #create(
    { holder, path, slice: { epoch, correction } }: Shipment,
    instance: Resource,
  ): Promise<boolean> {
    const isWhole = instance.position <= (this.cursors.get(holder.serial)?.allUpTo ?? 0);
    const content = contentOfReading(this.core, instance, isWhole);
    const time = instance.created + correction;
    content.lbl = [...asStrings(content.lbl), ...labelsOfReading(epoch, time)];
    // Before Release 4 a <contentInstance> has no dgt, and a CSE would refuse the reading for it.
    if (instance.type === ResourceType.contentInstance && !asStrings(instance.attributes.aa).includes('dgt'))
      delete content.dgt;
    try {
      for (const name of namesOfReading(holder.id, epoch, instance.position)) {
        if (await this.client.createReading(path, name, instance, content)) return true;
        const there = await this.client.retrieveReading(`${path}/${name}`);
        if (there === 'hidden' || (there && isCopyOf(there, { epoch, time, content }))) return true;
      }
    } catch (error) {
      if (!(error instanceof RequestError && REFUSALS.has(error.status))) throw error;
      this.hooks.onError(path, error.message);
    }
    return false;
  }
}
