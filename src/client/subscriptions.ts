// A client's subscriptions. Their notifications come through one polling channel, so the client opens no port.
import { hash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { RequestError } from '../protocol/errors.js';
import { Operation, type RequestPrimitive } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import { asString, type Fields, isFields, type Value } from '../util/value.js';
import { backoffMs, RECONNECT } from '../util/backoff.js';
import { EventQueue } from './event-queue.js';
import { memberOf, requireSuccess, resourceDataOf, type SendRequest } from './responses.js';
import type { EventStream } from './types.js';

const CHANNEL = 'postern-client';
const DEFAULT_POLL_MS = 10_000;

interface Opened {
  readonly address: string;
  readonly resourceId: string | undefined;
  readonly queue: EventQueue;
}

export class ClientSubscriptions {
  readonly #opened = new Set<Opened>();
  readonly #channel: string;
  /** Subscriptions open and close one at a time, since the first makes the channel and the last deletes it. */
  #changing: Promise<unknown> = Promise.resolve();
  #polling: AbortController | undefined;

  constructor(
    private readonly id: string,
    private readonly send: SendRequest,
    private readonly pollMs = DEFAULT_POLL_MS,
  ) {
    this.#channel = `${id}/${CHANNEL}`;
  }

  /** `criteria` is the subscription's `enc`, and `convert` is given each `nev`. */
  async open<Item>(
    target: string,
    criteria: Fields,
    convert: (event: Fields) => Item,
  ): Promise<EventStream<Item>> {
    const opened = await this.#inTurn(async () => {
      try {
        return await this.#subscribe(target, criteria);
      } finally {
        await this.#stopIfUnused();
      }
    });
    const close = (): Promise<void> => this.#unsubscribe(opened);
    return {
      close,
      async *[Symbol.asyncIterator]() {
        try {
          for (let event; (event = await opened.queue.take());) yield convert(event);
        } finally {
          await close();
        }
      },
    };
  }

  async close(): Promise<void> {
    await this.#changing;
    await Promise.all([...this.#opened].map((opened) => this.#unsubscribe(opened)));
    await this.#changing;
  }

  async #subscribe(target: string, enc: Fields): Promise<Opened> {
    if (!this.#polling) await this.#openChannel();
    const rn = this.#nameFor(target, enc);
    const address = `${target}/${rn}`;
    const pc = { 'm2m:sub': { rn, nu: [this.id], enc } };
    const creation = { op: Operation.create, to: target, ty: ResourceType.subscription, pc };
    let response = await this.send(creation);
    if (response.rsc === Status.conflict) {
      requireSuccess(await this.send({ op: Operation.delete, to: address }));
      response = await this.send(creation);
    }
    const resourceId = resourceDataOf(requireSuccess(response)).id;
    const opened = { address, resourceId, queue: new EventQueue() };
    this.#opened.add(opened);
    return opened;
  }

  /** The same in each run of a program, so that it replaces the subscription that a crash left behind. */
  #nameFor(target: string, enc: Fields): string {
    for (let count = 0; ; count++) {
      const name = `client-${hash('sha256', JSON.stringify([this.id, enc, target, count]), 'hex').slice(0, 16)}`;
      if (![...this.#opened].some(({ address }) => address === `${target}/${name}`)) return name;
    }
  }

  async #openChannel(): Promise<void> {
    const pc = { 'm2m:pch': { rn: CHANNEL } };
    const response = await this.send({
      op: Operation.create,
      to: this.id,
      ty: ResourceType.pollingChannel,
      pc,
    });
    if (response.rsc === Status.notFound)
      throw new RequestError(response.rsc, `${this.id} must register before it subscribes`);
    // An earlier run may have left it.
    const exists =
      response.rsc === Status.created ||
      (await this.send({ op: Operation.retrieve, to: this.#channel })).rsc === Status.ok;
    if (!exists) requireSuccess(response);
    this.#polling = new AbortController();
    void this.#poll(this.#polling.signal);
  }

  #unsubscribe(opened: Opened, error?: unknown): Promise<void> {
    opened.queue.end(error);
    return this.#inTurn(async () => {
      if (!this.#opened.delete(opened)) return;
      await this.#tryToSend({ op: Operation.delete, to: opened.resourceId ?? opened.address });
      await this.#stopIfUnused();
    });
  }

  async #stopIfUnused(): Promise<void> {
    if (this.#opened.size > 0 || !this.#polling) return;
    this.#polling.abort();
    this.#polling = undefined;
    // This also ends the open poll.
    await this.#tryToSend({ op: Operation.delete, to: this.#channel });
  }

  async #poll(signal: AbortSignal): Promise<void> {
    const to = `${this.#channel}/pcu`;
    let checked = performance.now();
    for (let failures = 0; !signal.aborted;) {
      try {
        const began = performance.now();
        const response = await this.send({ op: Operation.retrieve, to, rqet: this.pollMs }, this.pollMs);
        if (signal.aborted) return;
        if (response.rsc !== Status.requestTimeout) {
          const request = memberOf(requireSuccess(response), 'm2m:rqp');
          const answer = { rsc: await this.#take(request), rqi: memberOf(request, 'rqi') };
          await this.send({ op: Operation.notify, to, pc: { 'm2m:rsp': answer } });
        } else if (performance.now() - began < this.pollMs / 2) {
          throw new RequestError(response.rsc, 'another process polls under this ID');
        }
        failures = 0;
        // While the program is behind, the gateway keeps the rest in its outbox.
        for (const { queue } of this.#opened) await queue.untilRoom();
        if (performance.now() - checked < this.pollMs) continue;
        checked = performance.now();
        await this.#endLost();
      } catch (error) {
        if (signal.aborted) return;
        if (!isTransient(error)) for (const opened of this.#opened) void this.#unsubscribe(opened, error);
        await sleep(backoffMs(++failures, RECONNECT), undefined, { signal }).catch(() => undefined);
      }
    }
  }

  /** Queues a notification, and gives the status to answer with. */
  async #take(request: Value | undefined): Promise<number> {
    const notification = memberOf(memberOf(request, 'pc'), 'm2m:sgn');
    const [reference, event] = [asString(memberOf(notification, 'sur')), memberOf(notification, 'nev')];
    if (reference === undefined || !isFields(event)) return Status.notImplemented;
    // It may have overtaken the answer that names its subscription.
    await this.#changing;
    const opened = [...this.#opened].find(({ address, resourceId }) =>
      isReferenceTo(reference, address, resourceId),
    );
    if (!opened) return Status.notFound;
    opened.queue.add(event);
    return Status.ok;
  }

  /** Ends the streams whose subscription is gone, as when its resource was deleted. */
  async #endLost(): Promise<void> {
    for (const opened of this.#opened) {
      const { rsc } = await this.send({ op: Operation.retrieve, to: opened.resourceId ?? opened.address });
      if (rsc === Status.notFound)
        void this.#unsubscribe(opened, new RequestError(rsc, `the subscription ${opened.address} has ended`));
    }
  }

  /** Closing must succeed even if the gateway is away. */
  async #tryToSend(request: RequestPrimitive): Promise<void> {
    await this.send(request).catch(() => undefined);
  }

  #inTurn<Result>(change: () => Promise<Result>): Promise<Result> {
    const result = this.#changing.then(change);
    this.#changing = result.catch(() => undefined);
    return result;
  }
}

/** `sur` ends in the resource ID, or in the Mobius dialect in the name. */
function isReferenceTo(reference: string, address: string, resourceId: string | undefined): boolean {
  const last = reference.slice(reference.lastIndexOf('/') + 1);
  return last === resourceId || address.endsWith(`/${last}`);
}

/** Whether the gateway is only away or busy. */
function isTransient(error: unknown): boolean {
  return (
    error instanceof RequestError &&
    (error.status === Status.requestTimeout || error.status >= Status.internalError)
  );
}
