import { randomInt } from 'node:crypto';
import type { BindingLimits } from '../../src/protocol/binding.js';
import { BoundedCache } from '../../src/util/bounded-cache.js';
import { partyOf, PeerQuota } from '../peer-quota.js';
import { type Body, generate, type CoapMessage, Type, unpooled } from './message.js';
import type { PeerEndpoint } from './peer-endpoint.js';

export type TransmissionResult = 'acknowledged' | 'reset' | 'lost';

export interface Confirmation {
  readonly outcome: Promise<TransmissionResult>;
  /** Stops retransmitting. */
  readonly cancel: () => void;
}

// The defaults of RFC 7252 section 4.8.
const ACK_TIMEOUT_MS = 2000;
const ACK_RANDOM_FACTOR = 1.5;
const MAX_RETRANSMIT = 4;

const MAX_REMOTES = 8192;
const MAX_UNCONFIRMED = 4096;
const MAX_UNCONFIRMED_PER_PEER = 512;

/** Sends the messages that the server starts itself: separate responses, notifications and pings. */
export class Sender {
  readonly #lastIds = new BoundedCache<string, number>(MAX_REMOTES);
  readonly #unconfirmed = new Map<string, (outcome: TransmissionResult) => void>();
  readonly #quota: PeerQuota;
  #isClosed = false;

  constructor(limits: BindingLimits) {
    // Each observer may have one notification under way.
    const perPeer = MAX_UNCONFIRMED_PER_PEER + limits.connectionsPerPeer;
    this.#quota = new PeerQuota(limits, MAX_UNCONFIRMED + limits.connections, perPeer);
  }

  /** Starts at random, so that an acknowledgement cannot be forged blind. */
  nextId(remote: PeerEndpoint): number {
    const id = ((this.#lastIds.get(remote.key) ?? randomInt(0x10000)) + 1) & 0xffff;
    this.#lastIds.set(remote.key, id);
    return id;
  }

  /** Sends a confirmable message until it is answered. With too many waiting, it goes once and counts as lost. */
  send(remote: PeerEndpoint, token: string, body: Body): Confirmation {
    const id = this.nextId(remote);
    const datagram = unpooled(generate(Type.confirmable, id, token, body));
    const key = `${id} ${remote.key}`;
    this.#unconfirmed.get(key)?.('lost');
    if (this.#isClosed || !this.#quota.allows(partyOf(remote))) {
      remote.send(datagram);
      return { outcome: Promise.resolve('lost'), cancel: () => {} };
    }
    this.#quota.take(partyOf(remote));
    let settle: (result: TransmissionResult) => void;
    const outcome = new Promise<TransmissionResult>((resolve) => {
      let timer: NodeJS.Timeout;
      const transmit = (left: number, wait: number): void => {
        timer = setTimeout(() => (left === 0 ? settle('lost') : transmit(left - 1, wait * 2)), wait);
        remote.send(datagram);
      };
      settle = (result) => {
        if (this.#unconfirmed.get(key) !== settle) return;
        clearTimeout(timer);
        this.#unconfirmed.delete(key);
        this.#quota.release(partyOf(remote));
        resolve(result);
      };
      this.#unconfirmed.set(key, settle);
      transmit(MAX_RETRANSMIT, ACK_TIMEOUT_MS * (1 + Math.random() * (ACK_RANDOM_FACTOR - 1)));
    });
    return { outcome, cancel: () => settle('lost') };
  }

  /** Takes an Acknowledgement or a Reset. */
  settle(remote: PeerEndpoint, { id, type }: CoapMessage): void {
    this.#unconfirmed.get(`${id} ${remote.key}`)?.(type === Type.reset ? 'reset' : 'acknowledged');
  }

  close(): void {
    this.#isClosed = true;
    for (const settle of this.#unconfirmed.values()) settle('lost');
  }
}
