import { BoundedCache } from '../../util/bounded-cache.js';
import { Operation, type ResponsePrimitive } from '../../protocol/primitive.js';
import { Status } from '../../protocol/status.js';
import { type Fields, isFields, quote } from '../../protocol/value.js';
import type { AuthorizationQueryThrottle, StepResult } from './query-throttle.js';
import type { AuthorizationAttempt, AuthorizationStep } from './authorization-attempt.js';
import { encodeVendorInfo, TRIAL } from './authorization-query.js';
import type { Server, AllowedServers } from './allowed-servers.js';

const MAX_SERVERS = 4;

/** Takes a hearing's question to a list of servers. */
export class AuthorizationServerClient {
  /** By server: whether it has answered a question that came inside a notification. */
  readonly #enveloped = new BoundedCache<string, boolean>(64);

  constructor(
    readonly servers: AllowedServers,
    private readonly throttle: AuthorizationQueryThrottle,
  ) {}

  /** Asks the allowed ones among `addresses` for as long as the outcome is `onward`, and gives the last verdict. */
  async queryInOrder(
    attempt: AuthorizationAttempt,
    step: AuthorizationStep['step'],
    addresses: readonly string[],
    onward: StepResult['outcome'],
    ask: (server: Server) => Promise<StepResult>,
    topic: string = step,
  ): Promise<StepResult | undefined> {
    let verdict;
    for (const address of [...new Set(addresses)].slice(0, MAX_SERVERS)) {
      const server = this.servers.find(address);
      if (!server) {
        attempt.record(step, {
          outcome: 'skipped',
          detail: `${quote(address)} is not among authorization.servers`,
        });
        continue;
      }
      const { originatorId: holder, question, evidence, anchor, dryRun: trial } = attempt;
      const matter = [topic, server.name, anchor.serial, question, evidence];
      verdict = await (trial
        ? this.throttle.queryUncached(holder, () => ask(server))
        : this.throttle.consult(holder, matter, () => ask(server)));
      attempt.record(step, verdict, server.name);
      if (verdict.outcome !== onward) break;
    }
    return verdict;
  }

  /** Sends a question whose answer may cost a use of a limit. */
  async send(
    { question, dryRun: trial }: AuthorizationAttempt,
    server: Server,
    op: number,
    content: Fields,
  ): Promise<ResponsePrimitive> {
    const send = (pc: Fields): Promise<ResponsePrimitive> =>
      this.servers.send(server, { op: trial ? Operation.notify : op, pc, vsi: encodeVendorInfo(question) });
    const pc = trial ? { [TRIAL]: content } : content;
    if (op !== Operation.notify || !server.relayed) return send(pc);
    // Some CSEs pass nothing but `m2m:sgn` on to an AE. `postern authority` takes its question inside one too.
    if (!this.#enveloped.get(server.name)) {
      const response = await send(pc);
      if (response.rsc !== Status.badRequest) return response;
    }
    const response = await send(asNotification(pc, server.name));
    this.#enveloped.set(server.name, isFields(response.pc) && response.pc['m2m:seci'] !== undefined);
    return response;
  }
}

function asNotification(rep: Fields, sur: string): Fields {
  return { 'm2m:sgn': { nev: { net: 1, rep }, sur } };
}
