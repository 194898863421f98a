// Stores the readings of a batch as announced instances, each exactly once, and deletes those that are withdrawn.
import { requiredAccesses } from '../../../authorization/required-privileges.js';
import type { Core } from '../../../cse/core.js';
import { AdmissionQueue } from '../../../network/batching/admission-queue.js';
import type { BatchContext } from '../../../network/batching/batch-endpoint.js';
import { isDeeperThan, readAs } from '../../../network/batching/batch-format.js';
import { sessionEnded } from '../../../network/batching/gateway-session.js';
import { MAX_ADDRESS_LENGTH } from '../../../protocol/address.js';
import { badRequest, RequestError } from '../../../protocol/errors.js';
import { Status } from '../../../protocol/status.js';
import { NEVER } from '../../../protocol/time.js';
import { UNKNOWN_EPOCH } from '../../../store/backlog/epochs.js';
import type { Resource } from '../../../store/resource.js';
import { isName } from '../../../store/tree.js';
import { asString, type Fields, quote, type Value } from '../../../util/value.js';
import {
  deletionsSchema,
  MAX_READINGS_PER_BATCH,
  readingsSchema,
  type ReceivedSeries,
} from '../batch-kinds.js';
import { isCopyOf, namesOfReading, originOf } from '../reading-names.js';
import type { HostedCopies } from './hosted-copies.js';

/** These may be about one reading alone. */
const REFUSALS = new Set<number>([Status.badRequest, Status.notAcceptable, Status.conflict]);
/** Finding a copy and authorizing the write take as long as storing this many readings. */
const SERIES_COST = 4;
const MAX_POSITION = 10 ** 14;

interface Reading {
  readonly epoch: number;
  readonly position: number;
  readonly time: number;
  readonly content: Fields;
}

export class ReadingReceiver {
  readonly #admission = new AdmissionQueue();

  constructor(
    private readonly core: Pick<
      Core,
      'store' | 'tree' | 'records' | 'typeRegistry' | 'writer' | 'enforcer' | 'settings'
    >,
    private readonly copies: HostedCopies,
  ) {}

  /** All or nothing, but for the readings that its answer lists as refused. */
  async takeReadings(content: Value, context: BatchContext): Promise<{ answer?: Value }> {
    const batch = readAs(readingsSchema, content, 'the batch of readings');
    const count = batch.reduce((sum, series) => sum + series[2].length, 0);
    if (count > MAX_READINGS_PER_BATCH)
      throw badRequest(`a batch may hold at most ${MAX_READINGS_PER_BATCH} readings`);
    const store = (): number[][] => {
      if (context.session.isEnded || context.hasLapsed()) throw sessionEnded();
      return batch.flatMap((series, index) =>
        this.#takeSeries(series, context).map((position) => [index, position]),
      );
    };
    const refused = await this.#admission.run(context.gateway, count + SERIES_COST * batch.length, () =>
      this.core.store.write(store),
    );
    return refused.length > 0 ? { answer: refused } : {};
  }

  async takeDeletions(content: Value, { call, gateway }: BatchContext): Promise<{ answer?: Value }> {
    const { store, tree, enforcer, writer } = this.core;
    const deletions = readAs(deletionsSchema, content, 'the batch of deletions');
    await store.write(() => {
      for (const [path, epoch, position] of deletions) {
        const copy = this.copies.find(gateway, path);
        if (!copy) continue;
        const [own, second] = namesOfReading(copy.name, epoch, position).map((name) =>
          tree.child(copy, name),
        );
        const instance = second ?? (own && this.#isOfEpoch(own, copy, epoch, position) ? own : undefined);
        if (!instance) continue;
        enforcer.admit(call, copy, [{ operation: 'delete', resource: instance }]);
        writer.remove(instance, enforcer.authorOf(call.caller));
      }
    });
    return {};
  }

  /** Gives the positions that were refused. */
  #takeSeries(series: ReceivedSeries, { call, gateway }: BatchContext): number[] {
    const { typeRegistry, enforcer, writer, records } = this.core;
    const [path, epoch, , , , others, originalPath] = series;
    const copy = this.copies.find(gateway, path);
    const type = copy && typeRegistry.of(copy).instanceType;
    if (!copy || type === undefined)
      throw new RequestError(Status.notFound, `there is no copy ${quote(path)} for readings`);
    const definition = typeRegistry.get(type);
    const readings = readingsIn(series);
    const attributes = [...new Set(['rn', 'lnk', 'con', ...others.flatMap((each) => Object.keys(each))])];
    enforcer.admit(
      call,
      copy,
      requiredAccesses({ operation: 'create', resource: copy, child: definition, attributes }, typeRegistry),
    );

    if (originalPath) this.#noteOriginalPath(copy, originalPath);

    const author = enforcer.authorOf(call.caller);
    const received = this.copies.receivedBy(copy);
    const marks = new Map(received.marks);
    const mark = marks.get(epoch) ?? 0;
    const reusedUpTo = Math.max(
      0,
      ...received.marks.map(([other, position]) => (other === epoch ? 0 : position)),
    );
    const earlier = new Set(
      received.refused.flatMap(([other, position]) => (other === epoch ? position : [])),
    );
    const refused: number[] = [];
    const link = asString(copy.attributes.lnk);
    for (const reading of readings) {
      const { position, time, content } = reading;
      const rn = position > mark ? this.#nameFor(reading, copy, reusedUpTo) : undefined;
      if (rn === undefined) continue;
      // A spread with further members would give each object a class of its own in V8, which slows all that reads it.
      const given: Fields = Object.assign({}, content, { rn, lnk: `${link}.${position}` });
      const holder = records.resources.get(copy.serial) ?? copy;
      try {
        if (isDeeperThan(given, this.core.settings.limits.nesting)) throw badRequest('it is nested too deep');
        writer.create(holder, { definition, given, created: time, epoch, position }, author);
      } catch (error) {
        // A later check, such as a quota, undoes the batch. Then the readings wait at the gateway.
        const isUnstored = records.resources.get(copy.serial)?.tally?.last === holder.tally?.last;
        if (!(isUnstored && error instanceof RequestError && REFUSALS.has(error.status))) throw error;
        refused.push(position);
      }
    }
    const last = readings.at(-1);
    if (last && last.position > mark) {
      const all = [...received.refused, ...refused.map((position) => [epoch, position] as const)];
      this.copies.save(copy, { marks: [...marks.set(epoch, last.position)], refused: all, time: last.time });
    }
    return [...readings.flatMap(({ position }) => (earlier.has(position) ? position : [])), ...refused];
  }

  #noteOriginalPath(copy: Resource, originalPath: string): void {
    const isPath = originalPath.length <= MAX_ADDRESS_LENGTH && originalPath.split('/').every(isName);
    if (isPath && originalPath !== copy.notes?.originalPath)
      this.core.records.save({ ...copy, notes: { ...copy.notes, originalPath } }, copy);
  }

  /** Undefined if the copy has had this reading before. Up to `reusedUpTo`, another epoch has used the positions. */
  #nameFor(reading: Reading, copy: Resource, reusedUpTo: number): string | undefined {
    const { tree, typeRegistry } = this.core;
    const [own, second] = namesOfReading(copy.name, reading.epoch, reading.position);
    if (reading.position > reusedUpTo) return own;
    const there = tree.child(copy, own);
    const isKnown = there
      ? isCopyOf(typeRegistry.attributesOf(there), reading)
      : reading.epoch === UNKNOWN_EPOCH;
    return isKnown || tree.child(copy, second) ? undefined : second;
  }

  /** A name belongs to the epoch that its label gives, or else to the first that got as far as its position. */
  #isOfEpoch(instance: Resource, copy: Resource, epoch: number, position: number): boolean {
    const labelled = originOf(instance.attributes).epoch;
    const [owner = epoch] = this.copies.receivedBy(copy).marks.find(([, mark]) => mark >= position) ?? [];
    return epoch === UNKNOWN_EPOCH || epoch === (labelled === UNKNOWN_EPOCH ? owner : labelled);
  }
}

function readingsIn([, epoch, positions, times, contents, others]: ReceivedSeries): Reading[] {
  const { length } = positions;
  if (
    times.length !== length ||
    contents.length !== length ||
    (others.length !== length && others.length > 0)
  )
    throw badRequest('the columns of a series differ in length');
  let [position, time] = [0, 0];
  return positions.map((step, index) => {
    position += step;
    time += times[index] ?? 0;
    if (step === 0 || position > MAX_POSITION || time < 0 || time > NEVER)
      throw badRequest('a series has a position or a time that is out of range');
    const con = contents[index] ?? undefined;
    return { epoch, position, time, content: others.length === 0 ? { con } : { ...others[index], con } };
  });
}
