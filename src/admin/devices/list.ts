// A device is an ID with a credential, or a registered AE.
import { setImmediate as nextTurn } from 'node:timers/promises';
import * as v from 'valibot';
import { encodeJson } from '../../protocol/codecs/json.js';
import { absoluteId, localStem, spRelativeId } from '../../protocol/identifiers.js';
import { ResourceType } from '../../protocol/resource-types.js';
import { entityIdOf, registrationOf } from '../../resources/find-registration.js';
import { sizeOf } from '../../store/instances.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { asString, type Fields, type Value } from '../../util/value.js';
import type { AdminContext } from '../context.js';
import { readInput } from '../input.js';
import { valueOf } from '../../resources/reading-values.js';
import { clipped } from '../request-outcomes.js';
import type { Activity } from './last-seen.js';
import type { Device } from './schemas.js';

const MISSED_REPORTS = 3;
const MIN_SILENCE_MS = 60_000;
/** For a device whose interval is not known yet. */
const DEFAULT_SILENCE_MS = 25 * 3_600_000;
const MIN_INTERVALS = 2;
/** How many resources of one device are searched for its newest reading. */
const MAX_SEARCHED = 256;
const MAX_VALUE_BYTES = 200;
const DEVICES_PER_TURN = 200;

const listInput = v.object({ overdueAfterMs: v.optional(v.pipe(v.number(), v.minValue(0))) });

/** Sorted by ID. `overdueAfterMs` replaces the silence that each device's own interval allows. */
export async function listDevices(
  { core, lastSeen }: Pick<AdminContext, 'core' | 'lastSeen'>,
  input: Fields,
): Promise<Device[]> {
  const { overdueAfterMs } = readInput(listInput, input);
  const { tree, home, clock } = core;
  const { credentials } = core.authentication;
  const names = new Map(credentials.list().map(({ identity, name }) => [absoluteId(identity, home), name]));
  const ids = new Set(names.keys());
  for (const ae of tree.ofType(ResourceType.ae)) ids.add(ae && entityIdOf(ae, tree));
  ids.delete(absoluteId(core.settings.admin.originator, home));

  const devices: Device[] = [];
  for (const id of ids) {
    if (id === undefined) continue;
    const activity = lastSeen.of(id);
    const interval = activity && usualInterval(activity);
    const allowed = interval ? Math.max(MISSED_REPORTS * interval, MIN_SILENCE_MS) : DEFAULT_SILENCE_MS;
    const registration = registrationOf(tree, id);
    const reading = registration && newestBelow(tree, registration);
    const holder = reading && tree.parentOf(reading);
    devices.push({
      id: localStem(id, home) ?? spRelativeId(id, home),
      name: names.get(id) ?? null,
      lastSeen: activity ? new Date(activity.time).toISOString() : null,
      via: activity?.via ?? null,
      address: activity?.address ?? null,
      interval: interval ? Math.round(interval / 1000) : null,
      overdue: activity !== undefined && clock.now() - activity.time > (overdueAfterMs ?? allowed),
      blocked: credentials.blockList.blocks(id),
      hasCredential: credentials.has(id),
      path: registration ? tree.pathOf(registration) : null,
      lastValue: reading ? shortValueOf(reading) : null,
      lastValueTime: reading ? new Date(reading.created).toISOString() : null,
      lastValuePath: holder ? tree.pathOf(holder) : null,
    });
    if (devices.length % DEVICES_PER_TURN === 0) await nextTurn();
  }
  return devices.sort((a, b) => (a.id < b.id ? -1 : 1));
}

/** The median, so that one outage or one extra report does not move it. */
function usualInterval({ intervals }: Activity): number | undefined {
  if (intervals.length < MIN_INTERVALS) return undefined;
  return intervals.toSorted((a, b) => a - b)[Math.floor(intervals.length / 2)];
}

function newestBelow(tree: Tree, root: Resource): Resource | undefined {
  let newest: Resource | undefined;
  const found = [root];
  for (const resource of found) {
    const latest = resource.attributes.disr === true ? undefined : tree.latest(resource);
    if (latest && latest.created >= (newest?.created ?? -Infinity)) newest = latest;
    for (const child of tree.children(resource)) {
      if (found.length >= MAX_SEARCHED) break;
      found.push(child);
    }
  }
  return newest;
}

function shortValueOf(reading: Resource): Value {
  const value = valueOf(reading);
  if (sizeOf(reading) <= MAX_VALUE_BYTES) return value;
  return clipped(asString(value) ?? encodeJson(value).toString());
}
