// What clients written for the ACME CSE expect.
import { setTimeout as sleep } from 'node:timers/promises';
import type { MaybePromise } from '../cse/request-context.js';
import { readAddress } from '../protocol/address.js';
import { type CseIdentity, spRelativeId } from '../protocol/identifiers.js';
import type { RequestPrimitive, ResponsePrimitive } from '../protocol/primitive.js';
import { Status } from '../protocol/status.js';
import { asString, type Fields, isFields, type Value } from '../util/value.js';
import { STANDARD_TRIGGERS, withFixedTriggers } from './triggers.js';

const UNSTRUCTURED = 2;
const NOTICE_WAIT_MS = 300;

const TRIGGERS = { ...STANDARD_TRIGGERS, 'm2m:rbo': { rbo: false, far: false } };

export function acmeResponse(
  request: RequestPrimitive,
  response: ResponsePrimitive,
  home: CseIdentity,
): ResponsePrimitive {
  const rsc = response.rsc === Status.specializationNotFound ? Status.badRequest : response.rsc;
  return {
    ...withFixedTriggers(withFullIds(request, response, home), TRIGGERS),
    rsc,
    vsi: response.vsi ?? request.vsi,
  };
}

export interface OutboxProgress {
  readonly lastSequence: number;
  isPast(mark: number): boolean;
}

/** ACME notifies of a deletion before it answers the Delete. So the answer waits a moment for the outbox. */
export async function afterNotices(
  outbox: OutboxProgress,
  serve: () => MaybePromise<ResponsePrimitive>,
): Promise<ResponsePrimitive> {
  const before = outbox.lastSequence;
  const response = await serve();
  const [mark, end] = [outbox.lastSequence, performance.now() + NOTICE_WAIT_MS];
  if (mark > before) while (!outbox.isPast(mark) && performance.now() < end) await sleep(10);
  return response;
}

/** With `drt` 2, each listed ID is SP-relative: `/mn-1/cnt0a1b`. */
function withFullIds(
  request: RequestPrimitive,
  response: ResponsePrimitive,
  home: CseIdentity,
): ResponsePrimitive {
  const { pc } = response;
  const host = request.drt === UNSTRUCTURED && readAddress(asString(request.to) ?? '', home)?.host;
  if (!host || !isFields(pc)) return response;
  const qualify = (entry: Value): Value => {
    if (isFields(entry) && entry.val !== undefined) return { ...entry, val: qualify(entry.val) };
    return typeof entry === 'string' && !entry.startsWith('/')
      ? `${spRelativeId(host, home)}/${entry}`
      : entry;
  };
  const withIdsAt = (fields: Fields, name: string): Fields => {
    const list = fields[name];
    return Array.isArray(list) ? { ...fields, [name]: list.map(qualify) } : fields;
  };
  const [root = ''] = Object.keys(pc);
  const body = pc[root];
  if (!isFields(body)) return { ...response, pc: withIdsAt(pc, 'm2m:uril') };
  return { ...response, pc: { [root]: withIdsAt(body, root === 'm2m:rrl' ? 'rrf' : 'ch') } };
}
