// Small devices acknowledge a notification with a status line and little else, which Node's parser never reports.
import type { ClientRequest } from 'node:http';
import { Operation, type RequestPrimitive, type ResponsePrimitive } from '../../src/protocol/primitive.js';
import { Status } from '../../src/protocol/status.js';
import { asString, isFields } from '../../src/util/value.js';

/** How long the rest of an answer may take once its status line says success. */
const GRACE_MS = 500;
const MAX_BYTES = 4096;
const SUCCESS = /^HTTP\/1\.[01] 2\d\d(?!\d)/;

/** Any other Notify, such as a question to an authorization server, needs the content of its answer. */
export function isNotification({ op, pc }: RequestPrimitive): boolean {
  return op === Operation.notify && isFields(pc) && (pc['m2m:sgn'] ?? pc['m2m:agn']) !== undefined;
}

/** Reads the bytes of an answer beside the parser, and ends a call whose answer is a success that never finishes. */
export class LooseAcknowledgement {
  #text = '';

  constructor(private readonly request: RequestPrimitive) {}

  watch(call: ClientRequest): void {
    call.once('socket', (socket) => {
      let timer: NodeJS.Timeout | undefined;
      const read = (chunk: Buffer): void => {
        this.#text += chunk.toString('latin1', 0, MAX_BYTES - this.#text.length);
        if (SUCCESS.test(this.#text)) timer ??= setTimeout(() => call.destroy(), GRACE_MS);
      };
      socket.prependListener('data', read);
      call.once('close', () => {
        socket.off('data', read);
        clearTimeout(timer);
      });
    });
  }

  /** What the receiver has said, for a call that failed. Undefined unless its status line is a success. */
  response(): ResponsePrimitive | undefined {
    const [head = ''] = this.#text.split(/\r?\n\r?\n/);
    const header = (name: string): string | undefined =>
      new RegExp(`^${name}:(.*)`, 'im').exec(head)?.[1]?.trim();
    const rqi = asString(this.request.rqi);
    const rsc = header('X-M2M-RSC') ?? String(Status.ok);
    const fits = SUCCESS.test(head) && /^\d{4}$/.test(rsc) && (header('X-M2M-RI') ?? rqi) === rqi;
    return fits ? { rsc: Number(rsc), rqi } : undefined;
  }
}
