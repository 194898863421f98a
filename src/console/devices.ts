// The device list, a page at a time.
import * as v from 'valibot';
import { type Device, deviceSchema } from '../admin/devices/schemas.js';
import type { AdminClient } from './admin-client.js';
import { asText } from './readings.js';
import type { DevicePage, DeviceView } from './views.js';

/** `search` is a part of an ID or a name, or a state. `offset` counts from 1. */
export async function devicePage(
  client: AdminClient,
  search: string,
  offset: number,
  size: number,
): Promise<DevicePage> {
  const all = v.parse(v.array(deviceSchema), await client.run('device.list'));
  const counts = { alive: 0, overdue: 0, blocked: 0, 'never seen': 0 };
  for (const device of all) counts[stateOf(device)]++;
  const wanted = search.trim().toLowerCase();
  const found = all.filter((device) =>
    Object.hasOwn(counts, wanted)
      ? stateOf(device) === wanted
      : [device.id, device.name].some((text) => text?.toLowerCase().includes(wanted)),
  );
  const end = offset - 1 + size;
  const items = found.slice(offset - 1, end).map((device) => ({
    ...device,
    state: stateOf(device),
    lastValue: device.lastValuePath === null ? null : asText(device.lastValue),
  }));
  return { items, counts, next: end < found.length ? end + 1 : undefined };
}

function stateOf({ blocked, overdue, lastSeen }: Device): DeviceView['state'] {
  if (blocked) return 'blocked';
  if (lastSeen === null) return 'never seen';
  return overdue ? 'overdue' : 'alive';
}
