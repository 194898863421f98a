import { isFields, type Fields, type Value } from '../../util/value.js';
import { ackSchema, pack, readAs, type Welcome } from './batch-format.js';
import type { SendWindow } from './send-window.js';

interface SentBatch {
  readonly release: () => void;
  readonly resolve: (answer: Value) => void;
  readonly reject: (cause: unknown) => void;
}

/** Sends the batches of one session. If one fails the session ends, since the IN-CSE takes none after it. */
export class BatchSender {
  readonly #unanswered = new Map<number, SentBatch>();
  #last = 0;
  /**
   * Settles once the last oversized batch is answered. Over HTTP and CoAP a later one would overtake it, and time out
   * while it waits for its turn.
   */
  #linkIsClear: Promise<void> = Promise.resolve();

  /** `exchange` gives the content of a successful response, and rejects for any other. */
  constructor(
    readonly welcome: Welcome,
    private readonly window: SendWindow,
    private readonly exchange: (content: Fields) => Promise<Value | undefined>,
    private readonly session: { readonly signal: AbortSignal; end(cause: unknown): void },
  ) {
    session.signal.addEventListener('abort', () => {
      for (const { reject } of this.#unanswered.values()) reject(session.signal.reason);
      this.#unanswered.clear();
    });
  }

  accepts(kind: string): boolean {
    return this.welcome.kinds.includes(kind);
  }

  /**
   * Resolves with the batch's answer, or null, once the IN-CSE has it on its disk. Undefined, with nothing sent, if
   * it is too large. `bytes` is what it counts for in the window.
   */
  send(kind: string, content: Value, bytes: number): Promise<Value> | undefined {
    const packed = pack(kind, content, this.welcome.payloadBytes);
    if (!packed) return undefined;
    return new Promise((resolve, reject) => {
      this.session.signal.throwIfAborted();
      const number = ++this.#last;
      this.#unanswered.set(number, { release: this.window.take(bytes), resolve, reject });
      const exchanged = this.#linkIsClear.then(() => {
        this.session.signal.throwIfAborted();
        return this.exchange({ 'pst:batch': [this.welcome.session, number, packed] });
      });
      if (this.window.isOversized(packed.length))
        this.#linkIsClear = Promise.allSettled([exchanged]).then(() => undefined);
      exchanged
        .then((content) => this.#acknowledge(number, content))
        .catch((error: unknown) => {
          // Its own acknowledgement may be lost after a later one has covered it.
          if (this.#unanswered.has(number)) this.session.end(error);
        });
    });
  }

  #acknowledge(acknowledged: number, content: Value | undefined): void {
    const ack = isFields(content) ? content['pst:ack'] : undefined;
    const [lastAnswered, answer] = readAs(ackSchema, ack, 'the acknowledgement');
    for (const [number, batch] of this.#unanswered) {
      if (number > acknowledged) return;
      batch.release();
      if (number <= lastAnswered) continue;
      this.#unanswered.delete(number);
      batch.resolve(number === acknowledged ? answer : null);
    }
  }
}
