import * as v from 'valibot';
import { UsageError } from '../protocol/errors.js';

/** Checks what a control command was given. */
export function readInput<Schema extends v.GenericSchema>(
  schema: Schema,
  input: unknown,
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, input);
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw new UsageError(`${v.getDotPath(issue) ?? 'the input'}: ${issue.message}`);
}
