// The device list, a page at a time.
import * as v from 'valibot';
import { type Device, deviceSchema } from '../admin/devices/schemas.js';
import type { AdminClient } from './admin-client.js';
import { asText } from './readings.js';
import { type ListSearch, searchPage } from './search.js';
import type { DevicePage, DeviceView } from './views.js';

export async function devicePage(client: AdminClient, search: ListSearch): Promise<DevicePage> {
  const all = v.parse(v.array(deviceSchema), await client.run('device.list'));
  const page = searchPage(all, search, {
    counts: { alive: 0, overdue: 0, blocked: 0, 'never seen': 0 },
    statesOf: (device) => [stateOf(device)],
    textsOf: ({ id, name }) => [id, name],
  });
  const items = page.items.map((device) => ({
    ...device,
    state: stateOf(device),
    lastValue: device.lastValuePath === null ? null : asText(device.lastValue),
  }));
  return { ...page, items };
}

function stateOf({ blocked, overdue, lastSeen }: Device): DeviceView['state'] {
  if (blocked) return 'blocked';
  if (lastSeen === null) return 'never seen';
  return overdue ? 'overdue' : 'alive';
}
