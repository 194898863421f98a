// The control command behind `postern readings`.
import { setImmediate as nextTurn } from 'node:timers/promises';
import * as v from 'valibot';
import { OperatorError } from '../../protocol/errors.js';
import { ANNOUNCED, ResourceType } from '../../protocol/resource-types.js';
import { timeOf, valueOf } from '../../resources/reading-values.js';
import { sizeOf } from '../../store/instances.js';
import type { Resource } from '../../store/resource.js';
import type { Tree } from '../../store/tree.js';
import { type Fields, quote, type Value } from '../../util/value.js';
import type { AdminContext } from '../context.js';
import type { ControlStream } from '../control.js';
import { readInput } from '../input.js';
import { readingsIn } from './range.js';

const PAGE_READINGS = 500;
const PAGE_BYTES = 1 << 18;
const HOLDER_TYPES = new Set<number>([ResourceType.container, ResourceType.timeSeries]);

const readingsInput = v.object({
  address: v.string(),
  since: v.optional(v.number()),
  until: v.optional(v.number()),
  /** Only the newest so many of each holder. */
  last: v.optional(v.pipe(v.number(), v.integer(), v.minValue(1))),
});

/** The resource if it holds readings, and then every holder below it. */
export function* holdersAt(tree: Tree, resource: Resource): Generator<Resource> {
  if (resource.tally || HOLDER_TYPES.has(resource.type % ANNOUNCED)) yield resource;
  for (const child of tree.children(resource)) yield* holdersAt(tree, child);
}

/**
 * Streams `{holders: [path]}`, and then pages of `{readings: [[index of the holder, time, value]]}`, oldest first
 * across all holders. A holder as the address gives its own readings alone.
 */
export async function streamReadings(
  { core }: Pick<AdminContext, 'core'>,
  input: Fields,
  { send }: ControlStream,
): Promise<null> {
  const { address, last, ...range } = readInput(readingsInput, input);
  const { tree } = core;
  const root = tree.find(address.replace(/\/+$/, ''));
  if (!root)
    throw new OperatorError(`there is nothing at ${quote(address)}; \`postern tree\` shows the paths`);
  const found = root.tally ? [root] : [...holdersAt(tree, root)];
  // `disr` disables retrieval for everyone, the admin included.
  const holders = found.filter(({ attributes }) => attributes.disr !== true);
  if (holders.length === 0) {
    const cause = found.length > 0 ? 'has retrieval disabled (disr)' : 'is no container, and holds none';
    throw new OperatorError(`${address} ${cause}`);
  }
  await send({ holders: holders.map((holder) => tree.pathOf(holder)) });

  const sources = holders.map((holder) =>
    last === undefined
      ? readingsIn(core, holder, range)
      : newest(readingsIn(core, holder, range, true), last),
  );
  let page: Value[] = [];
  let bytes = 0;
  for (const { source, reading } of merged(sources)) {
    page.push([source, timeOf(reading), valueOf(reading)]);
    bytes += sizeOf(reading);
    if (page.length < PAGE_READINGS && bytes < PAGE_BYTES) continue;
    await send({ readings: page });
    [page, bytes] = [[], 0];
    await nextTurn();
  }
  await send({ readings: page });
  return null;
}

function* newest(newestFirst: Iterable<Resource>, count: number): Generator<Resource> {
  const readings: Resource[] = [];
  for (const reading of newestFirst) if (readings.push(reading) === count) break;
  yield* readings.reverse();
}

/** Merges sources that are each in order of time. */
function* merged(sources: readonly Generator<Resource>[]): Generator<{ source: number; reading: Resource }> {
  /** The next reading of each source, the oldest last. */
  const heads: { source: number; reading: Resource; time: number }[] = [];
  const advance = (source: number): void => {
    const next = sources[source]?.next();
    if (!next || next.done) return;
    const time = timeOf(next.value);
    const index = heads.findIndex((head) => head.time <= time);
    heads.splice(index < 0 ? heads.length : index, 0, { source, reading: next.value, time });
  };
  for (const source of sources.keys()) advance(source);
  for (let head = heads.pop(); head; head = heads.pop()) {
    yield head;
    advance(head.source);
  }
}
