import { createHash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BindingContext } from '../../src/protocol/binding.js';
import type { RequestPrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { partyOf, PeerQuota } from '../peer-quota.js';
import { isSuccessCode } from './codes.js';
import { EMPTY } from './message.js';
import { Option } from './options.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import type { CoapReply } from './response.js';
import type { Confirmation, Sender } from './sender.js';

/** An observer that has had nothing to confirm for this long is pinged. */
const PING_AFTER_MS = 300_000;

/** A Retrieve that can be repeated. None of its functions throws. */
export interface Observable {
  readonly request: RequestPrimitive;
  /** Sends the request through the handler, which authorizes it anew. */
  readonly retrieve: (first: boolean) => Promise<CoapReply>;
  readonly refusal: (error: Error) => CoapReply;
  /** A success with no content. */
  readonly empty: () => CoapReply;
  /** Cuts a reply down to one datagram. */
  readonly fit: (reply: CoapReply) => CoapReply;
}

interface Observer extends Observable {
  readonly key: string;
  readonly remote: PeerEndpoint;
  readonly token: string;
  readonly unwatch: () => void;
  readonly pingTimer: NodeJS.Timeout;
  /** The hash of the payload last sent. */
  digest?: string;
  changed?: boolean;
  /** Why it must end. */
  lapse?: Error;
  busy: boolean;
  /** The latest notification or ping. */
  sent?: Confirmation;
}

const keyOf = (remote: PeerEndpoint, token: string): string => `${remote.key} ${token}`;
const digestOf = ({ payload }: CoapReply): string => createHash('sha256').update(payload).digest('base64');

/**
 * Observe (RFC 7641). Every notification is confirmable and waits for the one before, so a slow observer
 * skips to the latest state, and a dead or forged one gets a single notification.
 */
export class Observers {
  readonly #observers = new Map<string, Observer>();
  readonly #quota: PeerQuota;
  /** Shared by all, so that the numbers keep rising when an observer registers again. */
  #sequence = 0;

  constructor(
    private readonly context: Pick<BindingContext, 'watcher' | 'limits'>,
    private readonly sender: Sender,
  ) {
    const { limits } = context;
    this.#quota = new PeerQuota(limits, limits.connections, limits.connectionsPerPeer);
  }

  /** The first answer. It has no Observe option if the client was not registered. */
  async register(remote: PeerEndpoint, token: string, observable: Observable): Promise<CoapReply> {
    this.cancel(remote, token);
    // Watching starts first, so that no change falls between the answer and the watch.
    const observer = this.#quota.allows(partyOf(remote)) ? this.#watch(remote, token, observable) : undefined;
    const whole = await (observer ? this.#stateOf(observer, true) : observable.retrieve(true));
    const reply = observable.fit(whole);
    if (observer && !isSuccessCode(reply.code)) this.#drop(observer);
    if (!observer || !this.#has(observer)) return reply;
    observer.digest = digestOf(whole);
    void this.#catchUp(observer);
    return this.#numbered(reply);
  }

  cancel(remote: PeerEndpoint, token: string): void {
    const observer = this.#observers.get(keyOf(remote, token));
    if (observer) this.#drop(observer);
  }

  /** Drops the observers of one remote, or of all. */
  forget(remote?: PeerEndpoint): void {
    for (const observer of this.#observers.values()) {
      if (!remote || observer.remote.key === remote.key) this.#drop(observer);
    }
  }

  remoteKeys(): Set<string> {
    return new Set([...this.#observers.values()].map(({ remote }) => remote.key));
  }

  #watch(remote: PeerEndpoint, token: string, observable: Observable): Observer | undefined {
    const key = keyOf(remote, token);
    const unwatch = this.context.watcher.watch(
      observable.request,
      (lapse) => this.#onChange(key, lapse),
      remote.identity,
    );
    if (!unwatch) return undefined;
    const pingTimer = setInterval(() => void this.#ping(observer), PING_AFTER_MS);
    const observer: Observer = { ...observable, key, remote, token, unwatch, pingTimer, busy: true };
    this.#observers.set(key, observer);
    this.#quota.take(partyOf(remote));
    return observer;
  }

  // Any error ends an observation (RFC 7641 section 4.2). So `la` of an empty container is a success with no content.
  async #stateOf(observer: Observer, first: boolean): Promise<CoapReply> {
    if (observer.lapse) return observer.refusal(observer.lapse);
    const reply = await observer.retrieve(first);
    if (reply.status !== Status.notFound || observer.request.fc !== undefined) return reply;
    // If it can still be watched, the container is there.
    const unwatch = this.context.watcher.watch(observer.request, () => {});
    unwatch?.();
    return unwatch ? observer.empty() : reply;
  }

  #onChange(key: string, lapse: Error | undefined): void {
    const observer = this.#observers.get(key);
    if (!observer) return;
    observer.changed = true;
    observer.lapse ??= lapse;
    if (!observer.busy) void this.#catchUp(observer);
  }

  async #catchUp(observer: Observer): Promise<void> {
    observer.busy = true;
    // The response to the writer, or the first answer to the observer, is sent first.
    await nextTurn();
    while (observer.changed && this.#has(observer)) {
      observer.changed = false;
      await this.#notify(observer);
    }
    observer.busy = false;
  }

  async #notify(observer: Observer): Promise<void> {
    const whole = await this.#stateOf(observer, false);
    const digest = digestOf(whole);
    if (!this.#has(observer)) return;
    // Handling may itself report a change, so yield before the loop runs again.
    if (isSuccessCode(whole.code) && digest === observer.digest) return nextTurn();
    observer.digest = digest;
    observer.pingTimer.refresh();
    const reply = observer.fit(whole);
    if (!isSuccessCode(reply.code)) {
      this.#drop(observer);
      this.sender.send(observer.remote, observer.token, reply);
      return;
    }
    observer.sent = this.sender.send(observer.remote, observer.token, this.#numbered(reply));
    if ((await observer.sent.outcome) !== 'acknowledged') this.#drop(observer);
  }

  async #ping(observer: Observer): Promise<void> {
    if (observer.busy) return;
    observer.busy = true;
    observer.sent = this.sender.send(observer.remote, '', EMPTY);
    if ((await observer.sent.outcome) === 'lost') this.#drop(observer);
    await this.#catchUp(observer);
  }

  #numbered(reply: CoapReply): CoapReply {
    this.#sequence = (this.#sequence + 1) & 0xffffff;
    return { ...reply, options: [...reply.options, { number: Option.observe, value: this.#sequence }] };
  }

  #has(observer: Observer): boolean {
    return this.#observers.get(observer.key) === observer;
  }

  #drop(observer: Observer): void {
    if (!this.#has(observer)) return;
    this.#observers.delete(observer.key);
    this.#quota.release(partyOf(observer.remote));
    clearInterval(observer.pingTimer);
    observer.sent?.cancel();
    observer.unwatch();
  }
}
