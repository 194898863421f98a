import type { BindingLimits } from '../../src/protocol/binding.js';
import { partyOf, PeerQuota } from '../peer-quota.js';
import type { CoapMessage } from './message.js';
import { Option } from './options.js';
import type { PeerEndpoint } from './peer-endpoint.js';

/** MAX_TRANSMIT_WAIT: by then, the client has given up on its next block. */
const IDLE_MS = 93_000;
const MIN_BUDGET_BYTES = 8 * 2 ** 20;
const MAX_TRANSFERS = 1024;

const { block1, block2, size1, size2, observe, etag, contentFormat } = Option;
/** What may differ between the requests of one transfer. */
const VARYING: readonly number[] = [block1, block2, size1, size2, observe, etag, contentFormat];

/** Identifies a transfer by its sender, method and options, From included. The token may change. */
function keyOf(remote: PeerEndpoint, { code, options }: CoapMessage): string {
  const constant = options.filter(({ number }) => !VARYING.includes(number));
  return JSON.stringify([remote.key, code, constant.map(({ number, value }) => [number, value])]);
}

export interface Transfer<State> {
  readonly key: string;
  readonly party: string;
  readonly token: string;
  readonly state: State;
  readonly timer: NodeJS.Timeout;
  bytes: number;
}

/** The half-done block transfers of one direction, bounded in bytes and in number. */
export class Transfers<State> {
  readonly budget: number;
  /** The longest idle comes first. */
  readonly #all = new Set<Transfer<State>>();
  readonly #byKey = new Map<string, Transfer<State>[]>();
  readonly #quota: PeerQuota;
  #held = 0;

  constructor(limits: BindingLimits) {
    this.budget = Math.max(MIN_BUDGET_BYTES, 4 * limits.payloadBytes);
    this.#quota = new PeerQuota(limits, MAX_TRANSFERS, limits.transfersPerPeer);
  }

  /** The transfers that this request could continue: the one with its token, or else all, newest first. */
  candidates(remote: PeerEndpoint, request: CoapMessage): Transfer<State>[] {
    const alike = this.#byKey.get(keyOf(remote, request)) ?? [];
    const same = alike.find(({ token }) => token === request.token);
    return same ? [same] : alike;
  }

  allows(remote: PeerEndpoint): boolean {
    return this.#quota.allows(partyOf(remote));
  }

  fits(bytes: number): boolean {
    return this.#held + bytes <= this.budget;
  }

  start(remote: PeerEndpoint, request: CoapMessage, state: State): Transfer<State> {
    const key = keyOf(remote, request);
    const timer = setTimeout(() => this.end(transfer), IDLE_MS);
    const transfer = { key, party: partyOf(remote), token: request.token, state, timer, bytes: 0 };
    this.#byKey.set(key, [transfer, ...(this.#byKey.get(key) ?? [])]);
    this.#quota.take(partyOf(remote));
    this.advance(transfer, 0);
    return transfer;
  }

  /** Notes that a block has passed, and that the transfer now holds `bytes` of payload. */
  advance(transfer: Transfer<State>, bytes: number): void {
    const weight = bytes + transfer.key.length;
    this.#held += weight - transfer.bytes;
    transfer.bytes = weight;
    transfer.timer.refresh();
    this.#all.delete(transfer);
    this.#all.add(transfer);
  }

  end(transfer: Transfer<State>): void {
    if (!this.#all.delete(transfer)) return;
    clearTimeout(transfer.timer);
    this.#held -= transfer.bytes;
    this.#quota.release(transfer.party);
    const others = this.#byKey.get(transfer.key)?.filter((other) => other !== transfer) ?? [];
    if (others.length > 0) this.#byKey.set(transfer.key, others);
    else this.#byKey.delete(transfer.key);
  }

  /** Ends the longest-idle transfers until this peer may start one of `bytes`. */
  makeRoom(remote: PeerEndpoint, bytes: number): void {
    for (const transfer of this.#all) {
      if (this.#quota.isWithinShare(partyOf(remote))) break;
      if (transfer.party === partyOf(remote)) this.end(transfer);
    }
    for (const transfer of this.#all) {
      if (this.allows(remote) && this.fits(bytes)) break;
      this.end(transfer);
    }
  }

  close(): void {
    for (const transfer of this.#all) this.end(transfer);
  }
}
