// Detects requests that are too large for the IN-CSE. Over MQTT, such a request gets no answer, since its
// request ID is discarded with it. In the outbox it would block all that follows.
import type { Core } from '../../cse/core.js';
import { encode, tooLarge } from '../../protocol/codecs/index.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { Operation, type RequestPrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { withRequestDefaults } from './next-hop.js';
import type { UpstreamSettings, RegistrarTransport } from './registrar-transport.js';

/** Every CSE takes this much. */
const SMALL_BYTES = 1024;
/** After this the IN-CSE may have a new limit. */
const MEMORY_MS = 600_000;

export class SizeLimitProbe {
  /** The least size that the IN-CSE has been seen to ignore. */
  #ignored: { readonly bytes: number; readonly until: number } | undefined;
  #probing = false;

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home'>,
    private readonly upstream: UpstreamSettings,
    private readonly transport: RegistrarTransport,
  ) {}

  /** Throws a 4000 for a request that would get no answer. */
  requireFit(request: RequestPrimitive): void {
    const { limits } = this.core.settings;
    const bytes = this.#sizeOf(request);
    if (bytes > limits.payloadBytes) throw badRequest(tooLarge(limits));
    const ignored = this.#ignored;
    if (ignored && bytes >= ignored.bytes && performance.now() < ignored.until)
      throw badRequest(`${this.upstream.id} ignores requests of ${ignored.bytes} bytes or more`);
  }

  /** Finds out, in the background, whether its size is why a request failed. */
  probeAfterTimeout(request: RequestPrimitive, failure: unknown): void {
    if (this.#probing || !isTimeout(failure)) return;
    const bytes = this.#sizeOf(request);
    if (bytes <= SMALL_BYTES) return;
    this.#probing = true;
    void this.#isIgnored(bytes).then((ignored) => {
      this.#probing = false;
      if (ignored) this.#ignored = { bytes, until: performance.now() + MEMORY_MS };
    });
  }

  /** The connection keeps their order, so an answer to the small probe shows that the large one has arrived. */
  async #isIgnored(bytes: number): Promise<boolean> {
    const timeoutMs = this.core.settings.routing.timeout * 1000;
    const [large, small] = await Promise.allSettled([
      this.transport.send(this.#probeOf(bytes), 2 * timeoutMs),
      this.transport.send(this.#probeOf(0), timeoutMs),
    ]);
    return small.status === 'fulfilled' && large.status === 'rejected' && isTimeout(large.reason);
  }

  /** A Retrieve of the CSEBase, padded to this size. Any answer to it will do. */
  #probeOf(bytes: number): RequestPrimitive {
    const { id, name } = this.upstream;
    const probe = withRequestDefaults({ op: Operation.retrieve, to: `${id}/${name}` }, this.core.home);
    if (bytes === 0) return probe;
    const padded = (length: number): RequestPrimitive => ({ ...probe, vsi: 'x'.repeat(length) });
    return padded(Math.max(1, 2 * bytes - this.#sizeOf(padded(bytes))));
  }

  #sizeOf(request: RequestPrimitive): number {
    return encode(request, this.transport.serializationOf(request)).length;
  }
}

function isTimeout(failure: unknown): boolean {
  return failure instanceof RequestError && failure.status === Status.requestTimeout;
}
