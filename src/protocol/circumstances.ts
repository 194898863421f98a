// The data of a request that rule contexts look at. It is passed along whole, so only this file lists it.
import * as v from 'valibot';

/** The parameters among it, all text. `name` is also the key in a case file and the option of `postern explain`. */
export const RULE_PARAMETERS = [{ name: 'user', short: 'msu', help: 'the service user' }] as const;
export const RULE_PARAMETER_NAMES = RULE_PARAMETERS.map(({ name }) => name);

/** It is stored with each subscription, so its keys must stay. */
export const circumstancesSchema = v.object({
  /** The originator's IP address. Unknown behind an external broker or another CSE. */
  address: v.optional(v.string()),
  ...v.entriesFromList(RULE_PARAMETER_NAMES, v.optional(v.string())),
});
export type Circumstances = v.InferOutput<typeof circumstancesSchema>;

export function readCircumstances(
  address: string | undefined,
  read: (parameter: (typeof RULE_PARAMETERS)[number]) => string | undefined,
): Circumstances {
  const circumstances: Circumstances = { address };
  for (const parameter of RULE_PARAMETERS) circumstances[parameter.name] = read(parameter);
  return circumstances;
}
