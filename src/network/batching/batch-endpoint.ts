// Takes the greetings and the batches of the Posterns that are registered here.
import * as v from 'valibot';
import type { RequiredAccess } from '../../cse/access-enforcer.js';
import type { Core } from '../../cse/core.js';
import type { Route } from '../../cse/cse.js';
import type { MaybePromise, Reply, RequestContext } from '../../cse/request-context.js';
import type { PayloadLimits } from '../../protocol/binding.js';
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
  fields,
  helloSchema,
  readAs,
  unpack,
  type Welcome,
  whole,
} from './batch-format.js';
import { GatewaySession, sessionEnded } from './gateway-session.js';

/** Clones of one gateway each have a session. */
const SESSIONS_PER_GATEWAY = 4;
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

export interface BatchWiring {
  /** By the kind of batch. */
  readonly handlers: Readonly<Record<string, BatchHandler>>;
  /** Whether something waits for the gateway to fetch it. The answer to its status says so. */
  readonly hasNews?: (gateway: string, session: GatewaySession) => boolean;
}

const needs: RequiredAccess = ({ resource }) => [{ operation: 'update', resource, attributes: [] }];

export class BatchEndpoint implements Route {
  /** By the gateway's absolute CSE-ID, oldest first. */
  readonly sessions = new Map<string, GatewaySession[]>();
  #handlers: Readonly<Record<string, BatchHandler>> = {};

  constructor(
    private readonly core: Pick<Core, 'enforcer' | 'settings' | 'home' | 'clock' | 'backlog' | 'standing'>,
  ) {}

  /** Called once, by gateway.ts. */
  connect({ handlers, hasNews }: BatchWiring): void {
    const status: BatchHandler = async (content, context) => {
      this.#takeStatus(content, context);
      return hasNews?.(context.gateway, context.session) ? { answer: true } : {};
    };
    this.#handlers = { ...handlers, status };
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
    for (const session of this.sessions.get(gateway) ?? []) session.end();
    this.sessions.delete(gateway);
  }

  async #serve(call: RequestContext, target: Target, gateway: string, content: Fields): Promise<Reply> {
    // Waiting only where a limit is spent keeps the batches of one connection in order.
    const admitted = this.core.enforcer.read(call, target, needs, () => undefined);
    if (admitted) await admitted;
    const { 'pst:batch': batch, 'pst:hello': hello } = content;
    const pc =
      batch === undefined
        ? { 'pst:welcome': this.#greet(gateway, hello) }
        : { 'pst:ack': await this.#receive(call, gateway, batch) };
    return { rsc: Status.updated, pc };
  }

  #greet(gateway: string, content: Value | undefined): Welcome {
    const { backlog, clock, settings } = this.core;
    const hello = readAs(helloSchema, content, 'the greeting');
    requireShort(hello.status);
    const session = new GatewaySession(hello, clock.now());
    const before = this.sessions.get(gateway) ?? [];
    const kept = before.filter((each) => each.hello.boot !== hello.boot).slice(1 - SESSIONS_PER_GATEWAY);
    for (const each of before) if (!kept.includes(each)) each.end();
    this.sessions.set(gateway, [...kept, session]);
    return {
      version: BATCH_VERSION,
      store: backlog.epochs.storeId,
      boot: backlog.epochs.boot,
      time: clock.now(),
      payloadBytes: settings.limits.payloadBytes,
      session: session.id,
      kinds: Object.keys(this.#handlers),
    };
  }

  async #receive(call: RequestContext, gateway: string, batch: Value): Promise<Value> {
    const { settings, clock, standing, enforcer } = this.core;
    const [id, number, packed] = readAs(batchSchema, batch, 'the batch');
    const session = this.sessions.get(gateway)?.find((each) => each.id === id);
    if (!session) throw sessionEnded();
    session.lastContact = clock.now();
    const patienceMs = Math.max(30, settings.routing.timeout) * 1000;
    const author = standing.record(enforcer.authorOf(call.caller));
    const hasLapsed = (): boolean => standing.lapseOf(author) !== undefined;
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

  #takeStatus(content: Value, { session }: BatchContext): void {
    const [time, status] = readAs(v.tuple([whole, fields]), content, 'the status');
    session.status = requireShort(status);
    session.clockOffset = time - this.core.clock.now();
  }
}

function requireShort(status: Fields): Fields {
  if (JSON.stringify(status).length <= MAX_STATUS_LENGTH) return status;
  throw badRequest(`a status may have at most ${MAX_STATUS_LENGTH} characters`);
}
