import type { Downlinks } from './downlinks.js';
import type { Hop } from './hop.js';
import type { Registrees } from './registrees.js';

export interface Above {
  readonly link: Hop;
  /** Whether the IN-CSE agrees that this CSE lies below the gateway. */
  vouchesFor(id: string): boolean;
}

/** Which neighbour lies towards a CSE (TS-0004 clause 7.3.2.6). IDs are absolute. */
export class Routes {
  constructor(
    private readonly registrees: Registrees,
    private readonly downlinks: Downlinks,
    private readonly above: Above | undefined,
  ) {}

  towards(id: string): Hop | undefined {
    const { registrees, above } = this;
    if (id === above?.link.id) return above.link;
    // Only the IN-CSE knows the whole network, so only it can tell that a claimed descendant is not elsewhere.
    const below = registrees.get(id) ?? (!above || above.vouchesFor(id) ? registrees.above(id) : undefined);
    return below ? this.downlinks.to(below) : above?.link;
  }
}
