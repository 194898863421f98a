import type { ResponsePrimitive } from '../protocol/primitive.js';
import { Operation } from '../protocol/primitive.js';
import { type Fields, quote } from '../protocol/value.js';
import type { Consultations, Verdict } from './consultations.js';
import type { Hearing, Step } from './hearing.js';
import { detailsOf, TRIAL } from './question.js';
import type { Server, Servers } from './servers.js';

const MOST_SERVERS = 4;

/** Takes a hearing's question to a list of servers. */
export class Messenger {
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
  put({ question, trial }: Hearing, server: Server, op: number, pc: Fields): Promise<ResponsePrimitive> {
    const request = trial ? { op: Operation.notify, pc: { [TRIAL]: pc } } : { op, pc };
    return this.servers.send(server, { ...request, vsi: detailsOf(question) });
  }
}
