import { randomInt } from 'node:crypto';
import type { BindingLimits } from '../../src/protocol/binding.js';
import { BoundedCache } from '../../src/util/bounded-cache.js';
import { PeerQuota } from '../peer-quota.js';
import { type Body, generate, type CoapMessage, Type, unpooled } from './message.js';
import type { PeerEndpoint } from './peer-endpoint.js';
import { retransmit } from './retransmission.js';

export type TransmissionResult = 'acknowledged' | 'reset' | 'lost';

export interface Confirmation {
  readonly outcome: Promise<TransmissionResult>;
  /** Stops retransmitting. */
  readonly withdraw: () => void;
}

const REMOTES_REMEMBERED = 8192;
const MAX_UNCONFIRMED = 4096;
const MAX_UNCONFIRMED_PER_PEER = 512;

/** Sends the messages that the server starts itself: separate responses, notifications and pings. */
export class Sender {
  readonly #lastIds = new BoundedCache<string, number>(REMOTES_REMEMBERED);
  readonly #unconfirmed = new Map<string, (outcome: TransmissionResult) => void>();
  readonly #quota: PeerQuota;

  constructor(limits: BindingLimits) {
    // Each observer may have one notification under way.
    const forEach = MAX_UNCONFIRMED_PER_PEER + limits.connectionsPerPeer;
    this.#quota = new PeerQuota(limits, MAX_UNCONFIRMED + limits.connections, forEach);
  }

  /** Starts at random, so that an acknowledgement cannot be forged blind. */
  nextId(remote: PeerEndpoint): number {
    const id = ((this.#lastIds.get(remote.key) ?? randomInt(0x10000)) + 1) & 0xffff;
    this.#lastIds.set(remote.key, id);
    return id;
  }

  /** Retransmits until the message is confirmed. With too many waiting, it is sent once and counts as lost. */
  confirm(remote: PeerEndpoint, token: string, body: Body): Confirmation {
    const id = this.nextId(remote);
    const datagram = unpooled(generate(Type.confirmable, id, token, body));
    const key = `${id} ${remote.key}`;
    this.#unconfirmed.get(key)?.('lost');
    if (!this.#quota.allows(remote.address)) {
      remote.send(datagram);
      return { outcome: Promise.resolve('lost'), withdraw: () => {} };
    }
    this.#quota.take(remote.address);
    let resolve: (outcome: TransmissionResult) => void;
    const outcome = new Promise<TransmissionResult>((settled) => (resolve = settled));
    const settle = (result: TransmissionResult): void => {
      if (this.#unconfirmed.get(key) !== settle) return;
      stop();
      this.#unconfirmed.delete(key);
      this.#quota.release(remote.address);
      resolve(result);
    };
    const withdraw = (): void => settle('lost');
    this.#unconfirmed.set(key, settle);
    const stop = retransmit(() => remote.send(datagram), withdraw);
    return { outcome, withdraw };
  }

  /** Takes an Acknowledgement or a Reset. */
  settle(remote: PeerEndpoint, { id, type }: CoapMessage): void {
    this.#unconfirmed.get(`${id} ${remote.key}`)?.(type === Type.reset ? 'reset' : 'acknowledged');
  }

  close(): void {
    for (const settle of this.#unconfirmed.values()) settle('lost');
  }
}
