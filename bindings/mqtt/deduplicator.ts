// Remembers recent requests, so that a redelivery gets the same answer and does not run twice.
import { hash } from 'node:crypto';
import type { MqttMessage } from './message.js';

/** How long the same bytes count as a repeat although nothing marks them as one. */
const UNMARKED_REPEAT_MS = 5 * 60_000;
const TOTAL_BYTES = 4 << 20;
/** So that one busy sender does not push out the others. */
const BYTES_PER_SENDER = TOTAL_BYTES / 4;
const ENTRY_OVERHEAD = 300;

export interface RememberedRequest {
  readonly digest: string;
  readonly rqi: string;
  readonly messageId: number | undefined;
  readonly arrived: number;
  /** In latin1, since a small Buffer would keep its whole pool alive. Undefined while in flight. */
  answer?: string;
  /** Redeliveries that came while it was in flight. */
  copies: number;
}

class History {
  readonly byDigest = new Map<string, RememberedRequest>();
  readonly latestByRqi = new Map<string, RememberedRequest>();
  /** Oldest first. An entry in flight is not here, and so is never evicted. */
  readonly answered = new Set<RememberedRequest>();
  bytes = 0;
}

export function digestOf(message: MqttMessage): string {
  return hash('sha256', message.payload, 'base64');
}

/** `sender` must hold all that the answer depended on beside the payload: the topic, and who the peer is. */
export class RedeliveryDeduplicator {
  /** By sender, the least recently answered first. */
  readonly #histories = new Map<string, History>();
  #bytes = 0;

  /**
   * The request that this message repeats. MQTT marks a redelivery by the DUP flag and the first packet ID.
   * Brokers and some clients lose those marks, so with `unmarked` the same bytes are enough, unless the
   * sender has since used that request ID for something else.
   */
  find(
    sender: string,
    digest: string,
    message: MqttMessage,
    unmarked: boolean,
  ): RememberedRequest | undefined {
    const history = this.#histories.get(sender);
    const entry = history?.byDigest.get(digest);
    if (!history || !entry) return undefined;
    if (message.dup && message.messageId === entry.messageId) return entry;
    const recent = performance.now() - entry.arrived < UNMARKED_REPEAT_MS;
    return unmarked && recent && history.latestByRqi.get(entry.rqi) === entry ? entry : undefined;
  }

  begin(sender: string, digest: string, message: MqttMessage, rqi: string): RememberedRequest {
    const history = this.#histories.get(sender) ?? new History();
    this.#histories.set(sender, history);
    const entry = { digest, rqi, messageId: message.messageId, arrived: performance.now(), copies: 0 };
    history.byDigest.set(digest, entry);
    history.latestByRqi.set(rqi, entry);
    return entry;
  }

  /** Without an answer the request is forgotten, and a repeat runs again. */
  finish(sender: string, entry: RememberedRequest, answer: Buffer | undefined): void {
    const history = this.#histories.get(sender);
    if (!history) return;
    if (!answer) return this.#forget(sender, history, entry);
    entry.answer = answer.toString('latin1');
    history.answered.add(entry);
    this.#account(history, weightOf(sender, entry));
    this.#histories.delete(sender);
    this.#histories.set(sender, history);
    if (history.bytes > BYTES_PER_SENDER) this.#trim(sender, history, history.bytes - BYTES_PER_SENDER);
    if (this.#bytes <= TOTAL_BYTES) return;
    for (const [idle, older] of this.#histories) {
      this.#trim(idle, older, this.#bytes - TOTAL_BYTES);
      if (this.#bytes <= TOTAL_BYTES) return;
    }
  }

  #trim(sender: string, history: History, excess: number): void {
    const goal = history.bytes - excess;
    for (const entry of history.answered) {
      if (history.bytes <= goal) return;
      this.#forget(sender, history, entry);
    }
  }

  #forget(sender: string, history: History, entry: RememberedRequest): void {
    if (history.answered.delete(entry)) this.#account(history, -weightOf(sender, entry));
    if (history.byDigest.get(entry.digest) === entry) history.byDigest.delete(entry.digest);
    if (history.latestByRqi.get(entry.rqi) === entry) history.latestByRqi.delete(entry.rqi);
    if (history.byDigest.size + history.answered.size === 0) this.#histories.delete(sender);
  }

  #account(history: History, bytes: number): void {
    history.bytes += bytes;
    this.#bytes += bytes;
  }
}

function weightOf(sender: string, entry: RememberedRequest): number {
  return ENTRY_OVERHEAD + sender.length + entry.rqi.length + (entry.answer?.length ?? 0);
}
