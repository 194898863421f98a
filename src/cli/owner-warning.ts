// Warns when the admin has made a container that the device above it cannot write to.
import { explanationSchema } from '../admin/command-schemas.js';
import type { Settings } from '../config/schema.js';
import { attributesIn } from '../network/routing/next-hop.js';
import { Operation } from '../protocol/primitive.js';
import { ResourceType } from '../protocol/resource-types.js';
import { asString, type Fields } from '../util/value.js';
import { callGateway } from './control-request.js';
import { printError } from './output.js';
import type { CliConnection } from './session.js';

const WRITES = new Map<unknown, 'create' | 'update'>([
  [ResourceType.container, 'create'],
  [ResourceType.timeSeries, 'create'],
  [ResourceType.flexContainer, 'update'],
]);

/** `created` holds the attributes of the new resource. */
export async function warnIfOwnerIsRefused(
  session: CliConnection,
  settings: Settings,
  created: Fields,
): Promise<void> {
  const operation = WRITES.get(created.ty);
  if (operation === undefined) return;
  let above = created;
  while (above.ty !== ResourceType.ae && above.ty !== ResourceType.cseBase && above.pi)
    above = attributesIn(await session.send({ op: Operation.retrieve, to: above.pi }));
  const from = asString(above.aei);
  if (from === undefined) return;
  const query = { from, operation, to: created.ri, authenticated: true };
  const { permitted, accesses } = await callGateway(settings, 'explain', query, explanationSchema);
  if (permitted) return;
  const path = accesses[0]?.target ?? asString(created.ri);
  const fix =
    accesses[0]?.policies.length === 0
      ? `it belongs to the admin. Delete it and create it again with --from ${from}, or link a policy to it`
      : `its policies do not let it. \`postern explain ${path} --from ${from} --op ${operation}\` says why`;
  printError(`warning: ${from} cannot write to ${path}, since ${fix}`);
}
