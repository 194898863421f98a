// Whether the IN-CSE lets this gateway use its ID, or has given it to another. On standby it takes no commands.
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Core } from '../../cse/core.js';
import type { Peer, RequestHandler } from '../../protocol/binding.js';
import { unreachable } from '../../protocol/errors.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { failureOf, type RequestPrimitive, type ResponsePrimitive } from '../../protocol/primitive.js';
import { asString } from '../../util/value.js';
import type { CseRouter } from '../routing/cse-router.js';

/** How long a request from the IN-CSE waits for the answer to the first greeting. */
const FIRST_GREETING_MS = 2000;

export class Standby {
  /** Set while another gateway has this ID too: whether this is the one that the IN-CSE serves. */
  clone: 'active' | 'standby' | undefined;
  #state: 'ungreeted' | 'active' | 'standby' = 'ungreeted';
  readonly #greeted = new AbortController();

  constructor(
    private readonly core: Pick<Core, 'settings' | 'home' | 'logger'>,
    private readonly router: Pick<CseRouter, 'status' | 'setStandby' | 'checkRegistration'>,
  ) {
    setMaxListeners(0, this.#greeted.signal);
  }

  get isOn(): boolean {
    return this.#state === 'standby';
  }

  /** The pause between two greetings, while it is on standby. */
  get pauseMs(): number | undefined {
    return this.isOn ? (this.clone ? 5000 : 1000) : undefined;
  }

  /** Why it is on standby. */
  get cause(): string {
    const { id } = this.core.home;
    return this.clone
      ? `another gateway has the same ID, ${id}, as from a cloned card; this one is on standby`
      : `the IN-CSE is making sure that the last gateway with the ID ${id} has stopped`;
  }

  /** Takes what the IN-CSE has said. */
  set(state: 'active' | 'standby', hasClone: boolean): void {
    const { logger, home } = this.core;
    const [before, clone] = [this.clone, hasClone ? state : undefined];
    this.router.setStandby(state === 'active' ? 'off' : hasClone ? 'now' : 'next');
    [this.#state, this.clone] = [state, clone];
    this.#greeted.abort();
    if (clone === before) return;
    // The other one may have registered its own points of access.
    if (state === 'active') this.router.checkRegistration();
    const role =
      clone === 'active'
        ? 'the other one is on standby'
        : 'this one keeps its readings and takes no commands';
    if (clone === undefined) logger.info({ id: home.id }, 'no other gateway has this ID now');
    else
      logger.error(
        { id: home.id, advice: 'give one a new ID with `postern store rename`' },
        `two gateways have the same ID, as from a cloned card; ${role}`,
      );
  }

  /** The same handler, but for the requests that come from the IN-CSE while they may be meant for another gateway. */
  guard(handler: RequestHandler): RequestHandler {
    if (!this.core.settings.upstream) return handler;
    const handle = (request: RequestPrimitive, peer: Peer): ResponsePrimitive | Promise<ResponsePrimitive> =>
      this.isOn ? failureOf(request, unreachable(this.cause)) : handler.handle(request, peer);
    return {
      handle: (request, peer) => {
        if (this.#state === 'active' || !this.#isFromAbove(request, peer))
          return handler.handle(request, peer);
        const link = this.router.status();
        const isGreeting = peer.via === 'uplink' || (link.configured && /connecting|up/.test(link.state));
        if (this.isOn || !isGreeting) return handle(request, peer);
        return sleep(FIRST_GREETING_MS, undefined, { signal: this.#greeted.signal })
          .catch(() => undefined)
          .then(() => handle(request, peer));
      },
    };
  }

  /** From is not checked yet, which does no harm: it can only get the request refused. */
  #isFromAbove({ fr }: RequestPrimitive, peer: Peer): boolean {
    const { settings, home } = this.core;
    const upstream = absoluteId(settings.upstream?.id ?? '', home);
    const from = absoluteId(asString(fr) ?? '', home);
    return peer.via === 'uplink' || peer.identity === upstream || `${from}/`.startsWith(`${upstream}/`);
  }
}
