import { BoundedCache } from '../../util/bounded-cache.js';
import { Operation, type ResponsePrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { type Fields, isFields, quote } from '../../util/value.js';
import type { AuthorizationQueryThrottle, StepResult } from './query-throttle.js';
import type { AuthorizationAttempt, AuthorizationStep } from './authorization-attempt.js';
import { encodeVendorInfo, DRY_RUN } from '../../authorization/authorization-query.js';
import type { Server, AllowedServers } from './allowed-servers.js';

const MAX_SERVERS = 4;

/** Sends the query of an authorization attempt to its servers. */
export class AuthorizationServerClient {
  /** By server: whether it answered a query that was wrapped in a notification. */
  readonly #needsNotification = new BoundedCache<string, boolean>(64);

  constructor(
    readonly servers: AllowedServers,
    private readonly throttle: AuthorizationQueryThrottle,
  ) {}

  /** Asks each allowed address in turn while the outcome is `continueOn`, and returns the last result. */
  async queryInOrder(
    attempt: AuthorizationAttempt,
    step: AuthorizationStep['step'],
    addresses: readonly string[],
    continueOn: StepResult['outcome'],
    ask: (server: Server) => Promise<StepResult>,
    topic: string = step,
  ): Promise<StepResult | undefined> {
    let result;
    for (const address of [...new Set(addresses)].slice(0, MAX_SERVERS)) {
      const server = this.servers.find(address);
      if (!server) {
        attempt.record(step, {
          outcome: 'skipped',
          detail: `${quote(address)} is not among authorization.servers`,
        });
        continue;
      }
      const { originatorId, query, credentials, grantParent, dryRun } = attempt;
      const cacheKey = [topic, server.name, grantParent.serial, query, credentials];
      result = await (dryRun
        ? this.throttle.queryUncached(originatorId, () => ask(server))
        : this.throttle.consult(originatorId, cacheKey, () => ask(server)));
      attempt.record(step, result, server.name);
      if (result.outcome !== continueOn) break;
    }
    return result;
  }

  /** Sends a query whose answer may consume a use of an access limit. */
  async send(
    { query, dryRun }: AuthorizationAttempt,
    server: Server,
    op: number,
    content: Fields,
  ): Promise<ResponsePrimitive> {
    const send = (pc: Fields): Promise<ResponsePrimitive> =>
      this.servers.send(server, { op: dryRun ? Operation.notify : op, pc, vsi: encodeVendorInfo(query) });
    const pc = dryRun ? { [DRY_RUN]: content } : content;
    if (op !== Operation.notify || !server.relayed) return send(pc);
    // Some CSEs forward only `m2m:sgn` to an AE, so after a 4000 send the query again inside a notification.
    if (!this.#needsNotification.get(server.name)) {
      const response = await send(pc);
      if (response.rsc !== Status.badRequest) return response;
    }
    const response = await send(asNotification(pc, server.name));
    this.#needsNotification.set(server.name, isFields(response.pc) && response.pc['m2m:seci'] !== undefined);
    return response;
  }
}

function asNotification(rep: Fields, sur: string): Fields {
  return { 'm2m:sgn': { nev: { net: 1, rep }, sur } };
}
