import type { Core } from '../cse/core.js';
import type { Transports } from '../cse/transports.js';

/** Sends to URLs and to the points of access of registered entities. */
export class Courier {
  constructor(
    readonly core: Core,
    readonly transports: Transports,
  ) {}
}
