import type { RegistreeTransport } from './registree-transport.js';
import type { NextHop } from './next-hop.js';
import type { Registrees } from './registrees.js';

export interface RegistrarRoute {
  readonly link: NextHop;
  /** Whether the IN-CSE agrees that this CSE lies below the gateway. */
  vouchesFor(id: string): boolean;
}

/** Which neighbour lies towards a CSE (TS-0004 clause 7.3.2.6). IDs are absolute. */
export class RoutingTable {
  constructor(
    private readonly registrees: Registrees,
    private readonly downlinks: RegistreeTransport,
    private readonly above: RegistrarRoute | undefined,
  ) {}

  nextHopTo(id: string): NextHop | undefined {
    const { registrees, above } = this;
    if (id === above?.link.id) return above.link;
    // Only the IN-CSE knows the whole network, so only it can tell that a claimed descendant is not elsewhere.
    const below = registrees.get(id) ?? (!above || above.vouchesFor(id) ? registrees.above(id) : undefined);
    return below ? this.downlinks.to(below) : above?.link;
  }
}
