import { patternsMatching } from './resource-patterns.js';
import { type AccessRequest, type PolicyInformation, Privilege } from './types.js';
import { type Ip, parseIp } from '../util/ip.js';

/** The request being decided. Costly values are computed once, and only if a rule needs them. */
export class EvaluationContext {
  /** The request's bit in `acop`. */
  readonly privilege: number;
  #ip: Ip | undefined;
  #date: Date | undefined;
  #entries: readonly string[] | undefined;

  constructor(
    readonly request: AccessRequest,
    readonly facts: PolicyInformation,
    /** The position of the list of rules that is being tried. */
    readonly policy = 0,
  ) {
    this.privilege = Privilege[request.operation];
  }

  /** The context for one list of rules. */
  for({ inherited }: { readonly inherited?: true }, policy = 0): EvaluationContext {
    const { request, facts } = this;
    const isSame = !inherited || request.target.inherited;
    if (isSame && policy === this.policy) return this;
    const seen = isSame ? request : { ...request, target: { ...request.target, inherited } };
    return new EvaluationContext(seen, facts, policy);
  }

  get ip(): Ip | undefined {
    const { address } = this.request.circumstances;
    return address === undefined ? undefined : (this.#ip ??= parseIp(address));
  }

  get date(): Date | undefined {
    const { time } = this.request;
    return time === undefined || Number.isNaN(time) ? undefined : (this.#date ??= new Date(time));
  }

  get targetPatterns(): readonly string[] {
    return (this.#entries ??= patternsMatching(this.request.target));
  }
}
