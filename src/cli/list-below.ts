import * as v from 'valibot';
import { attributesIn } from '../network/routing/next-hop.js';
import { OperatorError } from '../protocol/errors.js';
import { Operation } from '../protocol/primitive.js';
import { ResultContent } from '../protocol/request.js';
import { ANNOUNCED, isInstanceType, ResourceType } from '../protocol/resource-types.js';
import { asNumber } from '../util/value.js';
import type { CliConnection } from './session.js';

export interface ListedResource {
  readonly name: string;
  readonly path: string;
  readonly type: number;
}

const referencesSchema = v.optional(
  v.array(v.object({ nm: v.string(), typ: v.number(), val: v.string() })),
  [],
);
const BRANCH_TYPES = Object.values(ResourceType)
  .flatMap((type) => [type, type + ANNOUNCED])
  .filter((type) => !isInstanceType(type));

/** The descendants of the session's address, page by page. Readings are left out unless `instances` is set. */
export async function listBelow(
  session: CliConnection,
  { depth, instances }: { readonly depth?: number; readonly instances?: boolean },
): Promise<ListedResource[]> {
  const found = new Map<string, ListedResource>();
  for (let ofst: number | undefined; ;) {
    const fc = { lvl: depth, ofst, ty: instances ? undefined : BRANCH_TYPES };
    const response = await session.send({ op: Operation.retrieve, rcn: ResultContent.references, fc });
    const page = v.safeParse(referencesSchema, attributesIn(response).rrf);
    if (!page.success) throw new OperatorError('the answer is no list of references');
    const known = found.size;
    for (const { nm, typ, val } of page.output) found.set(val, { name: nm, path: val, type: typ });
    ofst = asNumber(response.cnot);
    if (ofst === undefined || found.size === known) return [...found.values()];
  }
}
