// Runs stored requests when they are due: each originator's one at a time and in order, and no write twice.
import { setTimeout as sleep } from 'node:timers/promises';
import { accountOf } from '../../authentication/originator.js';
import type { Core } from '../../cse/core.js';
import type { Resume } from '../../cse/cse.js';
import type { Feature } from '../../cse/feature.js';
import { PARTIAL } from '../../cse/result-content.js';
import { messageOf } from '../../protocol/errors.js';
import {
  failureOf,
  Operation,
  type RequestPrimitive,
  type ResponsePrimitive,
} from '../../protocol/primitive.js';
import { isSuccess, Status } from '../../protocol/status.js';
import { formatTimestamp } from '../../protocol/time.js';
import { RequestStatus } from '../../resources/types/request.js';
import { estimateBytes, type StoredAuthor } from '../../store/resource.js';
import { RequestError } from '../../util/request-error.js';
import type { RequestTable, StoredRequest } from './request-table.js';
import type { ResultAccess } from './result-access.js';
import type { ResultSender } from './result-sender.js';

/** How long a result is kept without `rp` or `rset`, and how late a request may start without `rqet`. */
export const DEFAULT_PERIOD_MS = 10 * 60_000;
/** Every request is charged at least this, so that a small result always fits. */
export const RESERVED_BYTES = 2048;
/** The clock may be set at any time, so it is read this often while a request waits. */
const POLL_MS = 1000;
const CLOSE_WAIT_MS = 2000;

/** Why a request that has waited must not run in this author's name, if so. */
export function lapseError(
  { authorValidity }: Pick<Core, 'authorValidity'>,
  author: StoredAuthor,
): RequestError | undefined {
  const lapse = authorValidity.lapseOf(author);
  return lapse === undefined
    ? undefined
    : new RequestError(Status.noPrivilege, `not run: the originator ${lapse}`);
}

export class RequestRunner implements Feature {
  /** By originator, the earliest first. */
  readonly #waiting = new Map<string, { serial: number; executeAt: number }[]>();
  readonly #running = new Map<string, Promise<void>>();
  #timer: NodeJS.Timeout | undefined;
  #isActive = false;

  constructor(
    private readonly core: Pick<
      Core,
      'store' | 'tree' | 'writer' | 'clock' | 'home' | 'logger' | 'authorValidity'
    >,
    private readonly parts: {
      table: RequestTable;
      access: ResultAccess;
      sender: ResultSender;
      resume: Resume;
    },
  ) {}

  start(): void {
    for (const { key, value } of this.parts.table.entries()) if (value.primitive) this.#insert(key, value);
    this.#isActive = true;
    this.#runDue();
  }

  async close(): Promise<void> {
    this.#isActive = false;
    clearTimeout(this.#timer);
    await Promise.race([
      Promise.all(this.#running.values()),
      sleep(CLOSE_WAIT_MS, undefined, { ref: false }),
    ]);
  }

  /** Call once the request is on the disk. */
  schedule(serial: number, request: StoredRequest): void {
    if (!this.#isActive) return;
    this.#insert(serial, request);
    this.#runDue();
  }

  cancel(serial: number, { author }: StoredRequest): void {
    const queue = this.#waiting.get(accountOf(author)) ?? [];
    const index = queue.findIndex((each) => each.serial === serial);
    if (index >= 0) queue.splice(index, 1);
  }

  #insert(serial: number, { author, executeAt }: StoredRequest): void {
    const queue = this.#waiting.get(accountOf(author)) ?? [];
    queue.splice(queue.findLastIndex((each) => each.executeAt <= executeAt) + 1, 0, { serial, executeAt });
    this.#waiting.set(accountOf(author), queue);
  }

  #runDue(): void {
    clearTimeout(this.#timer);
    if (!this.#isActive) return;
    const now = this.core.clock.now();
    let wait = POLL_MS;
    for (const [account, queue] of this.#waiting) {
      const [next] = queue;
      if (!next) this.#waiting.delete(account);
      else if (next.executeAt > now) wait = Math.min(wait, next.executeAt - now);
      else if (!this.#running.has(account)) this.#running.set(account, this.#takeTurn(account, next.serial));
    }
    if (this.#waiting.size > 0) this.#timer = setTimeout(() => this.#runDue(), wait).unref();
  }

  async #takeTurn(account: string, serial: number): Promise<void> {
    try {
      await this.#run(serial);
      const queue = this.#waiting.get(account) ?? [];
      this.#waiting.set(
        account,
        queue.filter((each) => each.serial !== serial),
      );
    } catch (error) {
      // It stays in its queue. If it has begun, the next turn records that its outcome is unknown.
      this.core.logger.error(
        { cause: messageOf(error) },
        'the state of a non-blocking request could not be stored',
      );
      await sleep(DEFAULT_PERIOD_MS / 60, undefined, { ref: false });
    }
    this.#running.delete(account);
    this.#runDue();
  }

  async #run(serial: number): Promise<void> {
    const { store, tree } = this.core;
    const { table, resume } = this.parts;
    const request = await store.write(() => {
      const found = tree.at([serial, 0]) && table.get(serial);
      if (found?.primitive) table.put(serial, { ...found, started: true });
      return found;
    });
    if (!request?.primitive) return;
    const { primitive, peer } = request;
    const obstacle = this.#obstacleTo(request);
    const response = obstacle ? failureOf(primitive, obstacle) : await resume(primitive, peer);
    await store.write(() => this.#finish(serial, request, primitive, response));
  }

  #obstacleTo({ author, primitive, started, startBy, needsDate }: StoredRequest): RequestError | undefined {
    const { clock } = this.core;
    if (started && primitive?.op !== Operation.retrieve)
      return new RequestError(
        Status.internalError,
        'the gateway stopped during this request, which may have taken effect',
      );
    if (clock.now() > startBy) return new RequestError(Status.requestTimeout, 'not run: its time had passed');
    if (needsDate && clock.timeOfDay() === undefined)
      return new RequestError(Status.internalError, "not run: the gateway's clock is known to be wrong");
    return lapseError(this.core, author);
  }

  #finish(
    serial: number,
    request: StoredRequest,
    primitive: RequestPrimitive,
    response: ResponsePrimitive,
  ): void {
    const { tree, writer, clock, home } = this.core;
    const { table, access, sender } = this.parts;
    const resource = tree.at([serial, 0]);
    if (!resource) return;
    const { author, keepUntil } = request;
    const { rsc, rqi, rvi, pc, cnst, cnot } = response;
    const extra = Math.max(0, estimateBytes(pc) - RESERVED_BYTES);
    const fits = extra === 0 || table.hasRoom(request, extra);
    const result = fits && {
      content: pc,
      bytes: request.bytes + extra,
      right: access.record(author, primitive),
    };
    table.put(serial, { ...request, primitive: undefined, started: undefined, ...result });
    const now = clock.now();
    const paging = fits ? cnst !== undefined && { cnst, cnot } : { cnst: PARTIAL };
    const ors = { rsc, rqi, rvi, to: author.from, fr: home.id, ot: formatTimestamp(now), ...paging };
    const et = formatTimestamp(Math.max(keepUntil ?? now + DEFAULT_PERIOD_MS, now + POLL_MS));
    writer.update(resource, { rs: statusOf(rsc), ors, et }, writer.gateway);
    sender.post(serial, request);
  }
}

function statusOf(status: number): number {
  if (status < Status.ok) return RequestStatus.forwarded;
  return isSuccess(status) ? RequestStatus.completed : RequestStatus.failed;
}
