import { entriesCovering } from './addresses.js';
import { type AccessRequest, type Facts, Privilege } from './model.js';
import { type Ip, parsePeer } from './networks.js';

/** One request under decision. What is dear to work out is worked out once, and only if a rule asks. */
export class Inquiry {
  /** The request's bit in `acop`. */
  readonly privilege: number;
  #ip: Ip | undefined;
  #date: Date | undefined;
  #entries: readonly string[] | undefined;

  constructor(
    readonly request: AccessRequest,
    readonly facts: Facts,
  ) {
    this.privilege = Privilege[request.operation];
  }

  get ip(): Ip | undefined {
    const { address } = this.request;
    return address === undefined ? undefined : (this.#ip ??= parsePeer(address));
  }

  get date(): Date | undefined {
    const { time } = this.request;
    return time === undefined || Number.isNaN(time) ? undefined : (this.#date ??= new Date(time));
  }

  get entriesCoveringTarget(): readonly string[] {
    return (this.#entries ??= entriesCovering(this.request.target));
  }
}
