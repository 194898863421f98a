// The lines of an export: a header, each resource after its parent, and an end.
import * as v from 'valibot';
import { parseTimestamp } from '../../protocol/time.js';
import { RULE_LISTS } from '../../resources/compiled-policies.js';
import { notesShape } from '../../store/resource.js';
import { isName } from '../../store/tree.js';
import { type Fields, isFields } from '../../util/value.js';

export const EXPORT_FORMAT = 1;

const count = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const fields = v.custom<Fields>(isFields, 'must be an object');
const name = v.pipe(v.string(), v.check(isName, 'may hold only letters, digits and - . _ ~'));
const time = v.pipe(
  v.string(),
  v.transform(parseTimestamp),
  v.number('must be a timestamp such as 20260302T175959'),
);

export const headerSchema = v.object({
  postern: v.literal('export'),
  format: v.number(),
  /** The absolute CSE-ID. */
  cse: v.string(),
  /** What the gateway knows of the policy file that it holds from its IN-CSE. */
  fleet: v.optional(
    v.object({
      source: v.string(),
      version: count,
      digest: v.string(),
      placed: v.array(
        v.object({
          id: name,
          linkedFrom: v.array(name),
          localLinks: v.optional(v.array(name)),
          wasLocal: v.optional(v.boolean()),
        }),
      ),
    }),
  ),
});

export const resourceSchema = v.strictObject(
  {
    ty: count,
    ri: name,
    /** The CSEBase has none. */
    pi: v.optional(name),
    rn: name,
    ct: time,
    lt: v.optional(time),
    et: v.optional(time),
    st: v.optional(count, 0),
    /** Absolute. An instance has none. */
    creator: v.optional(v.string()),
    specialization: v.optional(v.union([v.string(), v.number()])),
    attributes: fields,
    notes: v.optional(notesShape),
    /** The number in the ID of the newest instance that it has ever held. */
    lastInstance: v.optional(count),
    spent: v.optional(
      v.array(v.strictObject({ list: v.picklist(RULE_LISTS), rule: count, context: count, uses: count })),
    ),
  },
  ({ expected }) =>
    expected === 'never' ? 'is unknown' : expected === 'Object' ? 'must be an object' : 'is missing',
);
export type WrittenResource = v.InferInput<typeof resourceSchema>;
export type ReadResource = v.InferOutput<typeof resourceSchema>;

/** `fraction` runs from 0 to 1. */
export type Progress = (resources: number, fraction: number) => void;
