// Takes the greetings and the batches of the Posterns that are registered here.
import type { RequiredAccess } from '../../cse/access-enforcer.js';
import type { Core } from '../../cse/core.js';
import type { Route } from '../../cse/cse.js';
import type { MaybePromise, Reply, RequestContext } from '../../cse/request-context.js';
import type { PayloadLimits, Peer } from '../../protocol/binding.js';
import { badRequest, RequestError } from '../../protocol/errors.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { Status } from '../../protocol/status.js';
import type { Target } from '../../resources/resolve-target.js';
import type { Change } from '../../resources/resource-writer.js';
import { BATCH_ENDPOINT, cseIdOf, isRegistrarRecord } from '../../resources/types/remote-cse.js';
import { type Fields, getOwn, isFields, quote, type Value } from '../../util/value.js';
import {
  BATCH_VERSION,
  batchSchema,
  type Hello,
  helloSchema,
  readAs,
  type StatusAnswer,
  statusReportSchema,
  unpack,
  type Welcome,
} from './batch-format.js';
import { GatewaySession, sessionEnded } from './gateway-session.js';

const MAX_STATUS_LENGTH = 4096;

export interface BatchContext {
  /** The request that carries the batch. Its originator is the gateway. */
  readonly call: RequestContext;
  /** The gateway's absolute CSE-ID. */
  readonly gateway: string;
  readonly session: GatewaySession;
  readonly limits: PayloadLimits;
  /** Whether the gateway has been blocked or deregistered, or has had its credential changed, since it sent this. */
  readonly hasLapsed: () => boolean;
}

/**
 * Handles one kind of batch, and authorizes all that it does. It resolves once the batch is on the disk, which
 * lets the next one in. The answer may come later.
 */
export type BatchHandler = (
  content: Value,
  context: BatchContext,
) => Promise<{ answer?: MaybePromise<Value> }>;

export type SessionEvent = 'hello' | 'status' | 'stop';

/** Whether a gateway that greets gets a session, or stands by because another has its ID. */
export type Admission =
  | { readonly isActive: true; readonly wasClone?: boolean }
  | { readonly isActive: false; readonly isClone: boolean };

export interface BatchWiring {
  /** By the kind of batch. */
  readonly handlers: Readonly<Record<string, BatchHandler>>;
  /** Whether something waits for the gateway to fetch it. The answer to its status says so. */
  readonly hasNews?: (gateway: string, session: GatewaySession) => boolean;
  readonly onSession?: (gateway: string, session: GatewaySession, event: SessionEvent) => void;
  /** Without one, the gateway that greets last has the session. */
  readonly arbiter?: {
    admit(gateway: string, hello: Hello, peer: Peer): Admission;
    hasClone(gateway: string): boolean;
  };
}

const needs: RequiredAccess = ({ resource }) => [{ operation: 'update', resource, attributes: [] }];

export class BatchEndpoint implements Route {
  /** By the gateway's absolute CSE-ID. */
  readonly sessions = new Map<string, GatewaySession>();
  #wiring: BatchWiring = { handlers: {} };
  #handlers: Readonly<Record<string, BatchHandler>> = {};

  constructor(
    private readonly core: Pick<
      Core,
      'enforcer' | 'settings' | 'home' | 'clock' | 'backlog' | 'authorValidity'
    >,
  ) {}

  /** Called once, by gateway.ts. */
  connect(wiring: BatchWiring): void {
    this.#wiring = wiring;
    this.#handlers = { ...wiring.handlers, status: async (...batch) => this.#takeStatus(...batch) };
  }

  route(call: RequestContext, target: Target): MaybePromise<Reply> | undefined {
    const { resource, virtual } = target;
    if (resource.type !== ResourceType.remoteCse || virtual?.[0] !== BATCH_ENDPOINT) return undefined;
    const gateway = cseIdOf(resource, this.core.home);
    const { id, relayedBy } = call.caller.originator;
    if (id !== gateway || relayedBy !== undefined || isRegistrarRecord(resource))
      throw new RequestError(
        Status.noPrivilege,
        `only the CSE that registered here may use ${BATCH_ENDPOINT}`,
      );
    const { operation, content } = call.request;
    if (operation !== 'update' || virtual.length > 1 || !isFields(content))
      throw new RequestError(Status.operationNotAllowed, `${BATCH_ENDPOINT} takes only an Update`);
    return this.#serve(call, target, gateway, content);
  }

  onChange({ kind, resource }: Change): void {
    if (kind !== 'deleted' || resource.type !== ResourceType.remoteCse) return;
    const gateway = cseIdOf(resource, this.core.home);
    this.sessions.get(gateway)?.end();
    this.sessions.delete(gateway);
  }

  async #serve(call: RequestContext, target: Target, gateway: string, content: Fields): Promise<Reply> {
    // Waiting only where a limit is spent keeps the batches of one connection in order.
    const admitted = this.core.enforcer.read(call, target, needs, () => undefined);
    if (admitted) await admitted;
    const { 'pst:batch': batch, 'pst:hello': hello } = content;
    const pc =
      batch === undefined
        ? this.#greet(gateway, hello, call.peer)
        : { 'pst:ack': await this.#receive(call, gateway, batch) };
    return { rsc: Status.updated, pc };
  }

  #greet(gateway: string, content: Value | undefined, peer: Peer): Fields {
    const { backlog, clock, settings } = this.core;
    const { arbiter, onSession } = this.#wiring;
    const hello = readAs(helloSchema, content, 'the greeting');
    requireShort(hello.status);
    const admission = arbiter?.admit(gateway, hello, peer) ?? { isActive: true };
    if (!admission.isActive) return { 'pst:standby': { isClone: admission.isClone } };
    const session = new GatewaySession(hello, clock.now(), clock.runningTime());
    session.keepsCopies = admission.wasClone === true;
    this.sessions.get(gateway)?.end();
    this.sessions.set(gateway, session);
    onSession?.(gateway, session, 'hello');
    const welcome: Welcome = {
      version: BATCH_VERSION,
      store: backlog.epochs.storeId,
      boot: backlog.epochs.boot,
      time: clock.now(),
      payloadBytes: settings.limits.payloadBytes,
      session: session.id,
      kinds: Object.keys(this.#handlers),
      ...(arbiter?.hasClone(gateway) && { hasClone: true }),
    };
    return { 'pst:welcome': welcome };
  }

  async #receive(call: RequestContext, gateway: string, batch: Value): Promise<Value> {
    const { settings, clock, authorValidity, enforcer } = this.core;
    const [id, number, packed] = readAs(batchSchema, batch, 'the batch');
    const session = this.sessions.get(gateway);
    if (session?.id !== id) throw sessionEnded();
    session.heardAt = clock.runningTime();
    const patienceMs = Math.max(30, settings.routing.timeout) * 1000;
    const author = authorValidity.record(enforcer.authorOf(call.caller));
    const hasLapsed = (): boolean => authorValidity.lapseOf(author) !== undefined;
    const { lastAnswered, answer } = await session.inTurn(number, patienceMs, async () => {
      if (hasLapsed()) throw sessionEnded();
      const [kind, content] = unpack(packed, settings.limits);
      const handler = getOwn(this.#handlers, kind);
      if (!handler) throw badRequest(`this CSE takes no batches of the kind ${quote(kind)}`);
      const { answer } = await handler(content, {
        call,
        gateway,
        session,
        limits: settings.limits,
        hasLapsed,
      });
      const { lastAnswered } = session;
      if (answer !== undefined) session.lastAnswered = number;
      return { lastAnswered, answer };
    });
    return [lastAnswered, (await answer) ?? null];
  }

  #takeStatus(content: Value, { gateway, session }: BatchContext): { answer?: StatusAnswer } {
    const { arbiter, onSession, hasNews } = this.#wiring;
    const [time, status, isStopping] = readAs(statusReportSchema, content, 'the status');
    if (status) session.status = requireShort(status);
    session.clockOffset = time - this.core.clock.now();
    onSession?.(gateway, session, isStopping ? 'stop' : 'status');
    const answer = {
      hasNews: hasNews?.(gateway, session) === true,
      hasClone: arbiter?.hasClone(gateway) === true,
    };
    return answer.hasNews || answer.hasClone ? { answer } : {};
  }
}

function requireShort(status: Fields): Fields {
  if (JSON.stringify(status).length <= MAX_STATUS_LENGTH) return status;
  throw badRequest(`a status may have at most ${MAX_STATUS_LENGTH} characters`);
}
