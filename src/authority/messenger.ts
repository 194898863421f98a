import { BoundedCache } from '../protocol/bounded-cache.js';
import { Operation, type ResponsePrimitive } from '../protocol/primitive.js';
import { Status } from '../protocol/status.js';
import { type Fields, isFields, quote } from '../protocol/value.js';
import type { Consultations, Verdict } from './consultations.js';
import type { Hearing, Step } from './hearing.js';
import { detailsOf, TRIAL } from './question.js';
import type { Server, Servers } from './servers.js';

const MOST_SERVERS = 4;

/** Takes a hearing's question to a list of servers. */
export class Messenger {
  /** By server: whether it has answered a question that came inside a notification. */
  readonly #enveloped = new BoundedCache<string, boolean>(64);

  constructor(
    readonly servers: Servers,
    private readonly consultations: Consultations,
  ) {}

  /** Asks the allowed ones among `addresses` for as long as the outcome is `onward`, and gives the last verdict. */
  async inTurn(
    hearing: Hearing,
    step: Step['step'],
    addresses: readonly string[],
    onward: Verdict['outcome'],
    ask: (server: Server) => Promise<Verdict>,
    topic: string = step,
  ): Promise<Verdict | undefined> {
    let verdict;
    for (const address of [...new Set(addresses)].slice(0, MOST_SERVERS)) {
      const server = this.servers.find(address);
      if (!server) {
        hearing.record(step, {
          outcome: 'skipped',
          detail: `${quote(address)} is not among authorization.servers`,
        });
        continue;
      }
      const { holder, question, evidence, anchor, trial } = hearing;
      const matter = [topic, server.name, anchor.serial, question, evidence];
      verdict = await (trial
        ? this.consultations.askAlone(holder, () => ask(server))
        : this.consultations.consult(holder, matter, () => ask(server)));
      hearing.record(step, verdict, server.name);
      if (verdict.outcome !== onward) break;
    }
    return verdict;
  }

  /** Sends a question whose answer may cost a use of a limit. */
  async put(
    { question, trial }: Hearing,
    server: Server,
    op: number,
    content: Fields,
  ): Promise<ResponsePrimitive> {
    const send = (pc: Fields): Promise<ResponsePrimitive> =>
      this.servers.send(server, { op: trial ? Operation.notify : op, pc, vsi: detailsOf(question) });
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
