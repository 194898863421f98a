// Carries out the requests in a gateway's batches, each as if it had come by itself.
import * as v from 'valibot';
import type { RequestHandler } from '../../protocol/binding.js';
import { causeOf, Operation, type RequestPrimitive } from '../../protocol/primitive.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { Quota } from '../../util/quota.js';
import { estimateBytes } from '../../store/resource.js';
import { isFields, type Value } from '../../util/value.js';
import { isFinal } from '../outbox/message.js';
import { meansNotSetUp } from '../refusal-grace.js';
import type { BatchContext } from './batch-endpoint.js';
import { fields, isDeeperThan, readAs, shortText, whole } from './batch-format.js';

export const REQUESTS = 'requests';
export const MAX_REQUESTS_PER_BATCH = 256;
const REMEMBERED_OUTCOMES = 16_384;
const MAX_WAIT_MS = 30_000;
const MAX_CAUSE_LENGTH = 120;
/** Even an empty request takes this much memory while it waits. */
const LEAST_BYTES = 512;

/** How long the gateway waits, then each request with its ID and the ID of the one that must succeed before it. */
const contentSchema = v.tuple([
  whole,
  v.pipe(v.array(v.tuple([shortText, v.nullable(shortText), fields])), v.maxLength(MAX_REQUESTS_PER_BATCH)),
]);

type Outcome = number | [status: number, cause: string];
/** The gateway sends it again. */
const NOT_NOW: Outcome = Status.requestTimeout;

export class RequestReceiver {
  /** By gateway and ID. A request that is sent again joins its first attempt, and so does not act twice. */
  readonly #running = new Map<string, Promise<Outcome>>();
  readonly #settled = new BoundedCache<string, Outcome>(REMEMBERED_OUTCOMES);
  readonly #quota = new Quota({ total: 64 << 20, each: 4 << 20 });

  constructor(private readonly cse: RequestHandler) {}

  async receive(content: Value, context: BatchContext): Promise<{ answer: Promise<Value> }> {
    const { gateway, hasLapsed } = context;
    const [waitMs, items] = readAs(contentSchema, content, 'the batch of requests');
    const patienceMs = Math.min(waitMs, MAX_WAIT_MS);
    const deadline = performance.now() + patienceMs;
    const outcomes = items.map(() => NOT_NOW);
    const all = items.map(async ([id, after, request], index) => {
      const earlier = after === null ? Status.ok : this.#find(`${gateway} ${after}`);
      const run = async (): Promise<Outcome> =>
        isSettled(await earlier) && performance.now() < deadline && !hasLapsed()
          ? this.#handle(request, context)
          : NOT_NOW;
      const first = this.#find(`${gateway} ${id}`);
      outcomes[index] = await (first instanceof Promise
        ? this.#withinShare(gateway, request, () => first)
        : (first ?? this.#start(gateway, id, request, run)));
    });
    const answer = new Promise<Value>((resolve) => {
      const timer = setTimeout(() => resolve(briefly(outcomes)), patienceMs).unref();
      void Promise.all(all).then(() => {
        clearTimeout(timer);
        resolve(briefly(outcomes));
      });
    });
    return { answer };
  }

  #find(key: string): Promise<Outcome> | Outcome | undefined {
    return this.#running.get(key) ?? this.#settled.get(key);
  }

  #start(
    gateway: string,
    id: string,
    request: RequestPrimitive,
    run: () => Promise<Outcome>,
  ): Promise<Outcome> {
    const key = `${gateway} ${id}`;
    const running = this.#withinShare(gateway, request, run).then((outcome) => {
      this.#running.delete(key);
      if (isSettled(outcome)) this.#settled.set(key, outcome);
      return outcome;
    });
    this.#running.set(key, running);
    return running;
  }

  /** A repeat counts too, since it is held until its first attempt ends. */
  #withinShare(gateway: string, request: RequestPrimitive, work: () => Promise<Outcome>): Promise<Outcome> {
    return this.#quota.run(gateway, Math.max(estimateBytes(request), LEAST_BYTES), work).catch(() => NOT_NOW);
  }

  async #handle(request: RequestPrimitive, { call, limits }: BatchContext): Promise<Outcome> {
    // Only a status goes back, and a batch within a batch would escape the limit on unpacking.
    if (request.op === Operation.retrieve || (isFields(request.pc) && request.pc['pst:batch'] !== undefined))
      return [Status.badRequest, 'a batch carries only writes and notifications'];
    if (isDeeperThan(request, limits.nesting + 1))
      return [Status.badRequest, `the content is nested deeper than ${limits.nesting} levels`];
    const response = await this.cse.handle(request, call.peer);
    const cause = isSuccess(response.rsc) ? undefined : causeOf(response);
    return cause === undefined
      ? response.rsc
      : [response.rsc, cause.slice(0, MAX_CAUSE_LENGTH).toWellFormed()];
  }
}

/** Whether the gateway will not send it again. It may wait for a receiver that is not set up yet. */
function isSettled(outcome: Outcome | undefined): boolean {
  return outcome !== undefined && isFinal(statusOf(outcome)) && !meansNotSetUp(statusOf(outcome));
}

function statusOf(outcome: Outcome): number {
  return typeof outcome === 'number' ? outcome : outcome[0];
}

/** Keeps only the first cause, so that the answer fits any gateway's payload limit. */
function briefly(outcomes: readonly Outcome[]): Value {
  const first = outcomes.findIndex((outcome) => typeof outcome !== 'number');
  return outcomes.map((outcome, index) => (index === first ? outcome : statusOf(outcome)));
}
