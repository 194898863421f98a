// Builds the parts with which an IN-CSE watches its gateways. No other CSE loads this file.
import type { Core } from '../../../cse/core.js';
import type { Transports } from '../../../cse/transports.js';
import type { CseRouter } from '../../../network/routing/cse-router.js';
import { CloneArbiter } from './clone-arbiter.js';
import { Prober } from './prober.js';
import { Roster } from './roster.js';

export interface FleetView {
  readonly roster: Roster;
  readonly prober: Prober;
  readonly arbiter: CloneArbiter;
}

export function createFleetView(
  core: Omit<Core, 'cse'>,
  transports: Pick<Transports, 'broker'>,
  router: Pick<CseRouter, 'send'>,
): FleetView {
  const roster = new Roster(core, transports);
  const prober = new Prober(core, roster, router);
  return { roster, prober, arbiter: new CloneArbiter(core, roster, prober) };
}
