// Counts what a deletion would take with it, and asks first on a terminal.
import { createInterface } from 'node:readline';
import { Option } from 'commander';
import { printable } from '../admin/terminal.js';
import { attributesIn } from '../network/routing/next-hop.js';
import { OperatorError } from '../protocol/errors.js';
import { Operation } from '../protocol/primitive.js';
import { ANNOUNCED, isInstanceType, ResourceType } from '../protocol/resource-types.js';
import { asNumber } from '../util/value.js';
import { counted } from './format.js';
import { listBelow } from './list-below.js';
import type { CliConnection } from './session.js';

const HOLDER_TYPES = new Set<number>([
  ResourceType.container,
  ResourceType.timeSeries,
  ResourceType.flexContainer,
]);
/** Each costs a request. */
const MAX_COUNTED_HOLDERS = 500;

export function yesOption(): Option {
  return new Option('-y, --yes', 'do not ask, as when the input is no terminal');
}

/** `2 resources and 402 readings`, of what the originator may see. Undefined if that is nothing. */
export async function describeSubtree(session: CliConnection): Promise<string | undefined> {
  let [resources, readings, complete] = [0, 0, true];
  try {
    const own = attributesIn(await session.send({ op: Operation.retrieve }));
    if (isInstanceType(asNumber(own.ty) ?? 0)) return undefined;
    readings = asNumber(own.cni) ?? 0;
    const below = await listBelow(session, {});
    resources = below.length;
    const holders = below.filter(({ type }) => HOLDER_TYPES.has(type % ANNOUNCED));
    complete = holders.length <= MAX_COUNTED_HOLDERS;
    for (const { path } of holders.slice(0, MAX_COUNTED_HOLDERS)) {
      const { cni } = attributesIn(await session.send({ op: Operation.retrieve, to: path }));
      readings += asNumber(cni) ?? 0;
    }
  } catch (error) {
    // The originator may be allowed to delete and not to read. If not, the Delete reports the fault.
    if (!(error instanceof OperatorError)) throw error;
    complete = false;
  }
  const parts = [
    ...(resources > 0 ? [counted(resources, 'resource')] : []),
    ...(readings > 0 ? [`${complete ? '' : 'at least '}${counted(readings, 'reading')}`] : []),
  ];
  return parts.length > 0 ? parts.join(' and ') : undefined;
}

/** Throws unless the answer is yes. A script is not asked. */
export async function confirm(
  question: string,
  { yes }: { readonly yes?: boolean },
  ifDeclined = 'nothing was deleted',
): Promise<void> {
  if (yes || !process.stdin.isTTY) return;
  process.stderr.write(`${printable(question)} [y/N] `);
  const lines = createInterface({ input: process.stdin });
  let answer = '';
  for await (answer of lines) break;
  lines.close();
  if (!/^\s*y(es)?\s*$/i.test(answer)) throw new OperatorError(ifDeclined);
}
