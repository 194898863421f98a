// The gateways of an IN-CSE, a page at a time.
import * as v from 'valibot';
import { listedGatewaySchema } from '../admin/fleet/list-schema.js';
import type { AdminClient } from './admin-client.js';
import { type ListSearch, searchPage } from './search.js';
import type { FleetPage, GatewayView } from './views.js';

export async function fleetPage(client: AdminClient, search: ListSearch): Promise<FleetPage> {
  const all = v.parse(v.array(listedGatewaySchema), await client.run('fleet.list', { wait: false }));
  return searchPage(all, search, {
    counts: { online: 0, offline: 0, added: 0, blocked: 0, cloned: 0 },
    statesOf,
    textsOf: ({ id, version }) => [id, version],
  });
}

function statesOf({ state, clones }: GatewayView): (keyof FleetPage['counts'])[] {
  return clones ? [state, 'cloned'] : [state];
}
