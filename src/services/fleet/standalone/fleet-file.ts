// Reads the policy file of `postern authority`: a list of `rules` in the readable syntax.
import { interpret, readDocument } from '../../../config/document.js';
import { compilePolicy, type CompiledRuleSet } from '../../../policy/compile.js';
import { eachOf, required, strictMap, ValidationError } from '../../../util/validate.js';
import { readRule } from '../../../policy/rule.js';
import { parseReadableRule } from '../../../policy/text/rule-syntax.js';
import { readAddress } from '../../../protocol/address.js';
import type { CseIdentity } from '../../../protocol/identifiers.js';
import { isFields, quote, asStrings, type Value } from '../../../util/value.js';

export interface FleetFile {
  readonly rules: Value[];
  readonly policy: CompiledRuleSet;
}

/** `home` is the IN-CSE. A fault is a `UsageError` with the file and the line. */
export async function readFleetFile(path: string, home: CseIdentity): Promise<FleetFile> {
  return interpret(await readDocument(path), (value) => {
    const rules = required(
      strictMap(value, ['rules']),
      'rules',
      eachOf((words) => readFleetRule(words, home)),
    );
    return { rules, policy: compilePolicy({ acr: rules }, home) };
  });
}

function readFleetRule(words: Value, home: CseIdentity): Value {
  const rule = parseReadableRule(words, home);
  const group = readRule(rule, 0, home).originators.find(({ kind }) => kind === 'group');
  if (group)
    throw new ValidationError(
      `${quote(group.text)} would be a group, and a policy file has none: list the IDs`,
      ['originators'],
    );
  // A file that is cut short, or a line that is lost, must not open every resource of every gateway.
  const resources = isFields(rule) ? asStrings(rule.acre) : [];
  if (resources.length === 0)
    throw new ValidationError('is required: a list such as [/mn-1/gateway/door]', ['resources']);
  const unexpected = resources.find((address) => readAddress(address, home)?.local);
  if (unexpected !== undefined)
    throw new ValidationError(`${quote(unexpected)} must begin with a gateway's CSE-ID, such as /mn-1`, [
      'resources',
    ]);
  return rule;
}
