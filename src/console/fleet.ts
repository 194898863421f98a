// The gateways of an IN-CSE, a page at a time.
import * as v from 'valibot';
import { listedGatewaySchema } from '../admin/fleet/list-schema.js';
import type { AdminClient } from './admin-client.js';
import type { FleetPage, GatewayView } from './views.js';

/** `search` is a part of an ID or a version, or a state. `offset` counts from 1. */
export async function fleetPage(
  client: AdminClient,
  search: string,
  offset: number,
  size: number,
): Promise<FleetPage> {
  const all = v.parse(v.array(listedGatewaySchema), await client.run('fleet.list', { wait: false }));
  const counts = { online: 0, offline: 0, added: 0, blocked: 0, cloned: 0 };
  for (const state of all.flatMap(statesOf)) counts[state]++;
  const wanted = search.trim().toLowerCase();
  const found = all.filter((gateway) =>
    Object.hasOwn(counts, wanted)
      ? statesOf(gateway).some((state) => state === wanted)
      : [gateway.id, gateway.version].some((text) => text?.toLowerCase().includes(wanted)),
  );
  const end = offset - 1 + size;
  return { items: found.slice(offset - 1, end), counts, next: end < found.length ? end + 1 : undefined };
}

function statesOf({ state, clones }: GatewayView): (keyof FleetPage['counts'])[] {
  return clones ? [state, 'cloned'] : [state];
}
