// A notification as it waits in a batch or in the outbox: with all that is needed to authorize it again.
import * as v from 'valibot';
import { SERIALIZATIONS } from '../../protocol/codecs/index.js';
import type { DialectName } from '../../protocol/dialect.js';
import { subscriberShape } from '../../store/resource.js';
import { asString, type Fields, isFields } from '../../util/value.js';

const attemptShape = v.object({ op: v.number(), or: v.string() });

const eventShape = v.object({
  type: v.number(),
  /** `m2m:uri` shows the `ri` among the attributes. */
  root: v.string(),
  attributes: v.custom<Fields>(isFields),
  attempt: v.optional(attemptShape),
  /** The `et` of the resource that was created or updated, if it has one of its own. */
  expires: v.optional(v.number()),
  /** Absent where the event is about the watched resource itself. */
  child: v.optional(
    v.object({
      serial: v.number(),
      position: v.number(),
      type: v.number(),
      id: v.string(),
      name: v.string(),
    }),
  ),
});

export const notificationShape = v.object({
  subscriber: subscriberShape,
  /** Serials. */
  subscription: v.number(),
  watched: v.number(),
  reference: v.string(),
  /** The subscription's path, where `sur` is to show that in place of its ID. */
  path: v.optional(v.string()),
  creator: v.optional(v.string()),
  serialization: v.optional(v.picklist(SERIALIZATIONS)),
  form: v.picklist(['single', 'batch', 'deletion', 'verification']),
  events: v.array(eventShape),
  /** The entries of the subscription's schedule, which still apply once the subscription has ended. */
  schedule: v.optional(v.array(v.string())),
});

export type Attempt = v.InferOutput<typeof attemptShape>;
export type Event = v.InferOutput<typeof eventShape>;
export type QueuedNotification = v.InferOutput<typeof notificationShape>;

export const URI_ROOT = 'm2m:uri';

/** The content of the Notify request (TS-0004 clause 7.5.1). `host` is the CSE-ID of this CSE. */
export function contentOf(
  { form, events, reference, path, creator }: QueuedNotification,
  host: string,
  dialect: DialectName,
): Fields {
  const common = { sur: path ?? `${host}/${reference}`, cr: creator };
  if (form === 'deletion') return { 'm2m:sgn': { sud: true, ...common } };
  if (form === 'verification') return { 'm2m:sgn': { vrq: true, ...common } };
  const notifications = events.map(({ type, root, attributes, attempt }) => {
    const representation = root === URI_ROOT ? `${host}/${asString(attributes.ri)}` : attributes;
    const om = attempt && dialect === 'acme' ? { ops: attempt.op, org: attempt.or } : attempt;
    return {
      nev: { ...(om ? { om } : { net: type }), rep: { [root]: representation } },
      ...common,
    };
  });
  return form === 'batch' ? { 'm2m:agn': { 'm2m:sgn': notifications } } : { 'm2m:sgn': notifications[0] };
}
