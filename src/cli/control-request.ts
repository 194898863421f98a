import * as v from 'valibot';
import { callControl, NotRunningError } from '../admin/control-client.js';
import type { Settings } from '../config/schema.js';
import { OperatorError } from '../protocol/errors.js';
import type { Fields, Value } from '../util/value.js';

/** Runs a command in the gateway, and checks the shape of its answer. */
export async function callGateway<Schema extends v.GenericSchema>(
  { dataDir }: Pick<Settings, 'dataDir'>,
  command: string,
  input: Fields,
  schema: Schema,
): Promise<v.InferOutput<Schema>> {
  return parseResult(schema, await callControl(dataDir, command, input));
}

export function parseResult<Schema extends v.GenericSchema>(
  schema: Schema,
  answer: Value,
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, answer);
  if (result.success) return result.output;
  throw new OperatorError('the running gateway is of another version than this command; restart it');
}

/** Adds an entry to the audit log, if a gateway is running. */
export async function auditAction(
  { dataDir }: Pick<Settings, 'dataDir'>,
  operation: string,
  target: string,
): Promise<void> {
  try {
    await callControl(dataDir, 'audit.note', { operation, target });
  } catch (error) {
    if (!(error instanceof NotRunningError)) throw error;
  }
}
