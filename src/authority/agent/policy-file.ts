// The fleet policy of `postern authority`: `rules`, in words.
import { readDocument } from '../../config/document.js';
import { compilePolicy, type Policy } from '../../policy/compile.js';
import { listOf, Malformed, readFields, required } from '../../policy/reading.js';
import { readRule } from '../../policy/rule.js';
import { ruleFromWords } from '../../policy/words.js';
import { readAddress } from '../../protocol/address.js';
import { UsageError } from '../../protocol/errors.js';
import type { Home } from '../../protocol/identifiers.js';
import { isFields, isValue, quote, textsOf, type Value } from '../../protocol/value.js';

export interface PolicyFile {
  readonly rules: Value[];
  readonly policy: Policy;
}

/** `home` is the IN-CSE. A fault is a `UsageError` with the file and the line. */
export async function readPolicyFile(path: string, home: Home): Promise<PolicyFile> {
  const document = await readDocument(path);
  try {
    if (!isValue(document.value)) throw new Malformed('the file holds a value that JSON has no type for');
    const rules = required(
      readFields(document.value, ['rules']),
      'rules',
      listOf((words) => readFleetRule(words, home)),
    );
    return { rules, policy: compilePolicy({ acr: rules }, home) };
  } catch (error) {
    throw error instanceof Malformed
      ? new UsageError(`${document.placeOf(error.path)}: ${error.message}`)
      : error;
  }
}

function readFleetRule(words: Value, home: Home): Value {
  const rule = ruleFromWords(words, home);
  const group = readRule(rule, 0, home).originators.find(({ kind }) => kind === 'group');
  if (group)
    throw new Malformed(`${quote(group.text)} would be a group, and a policy file has none: list the IDs`, [
      'originators',
    ]);
  // A file that is cut short, or a line that is lost, must not open every resource of every gateway.
  const resources = isFields(rule) ? textsOf(rule.acre) : [];
  if (resources.length === 0)
    throw new Malformed('is required: a list such as [/mn-1/gateway/door]', ['resources']);
  const stray = resources.find((address) => readAddress(address, home)?.local);
  if (stray !== undefined)
    throw new Malformed(`${quote(stray)} must begin with a gateway's CSE-ID, such as /mn-1`, ['resources']);
  return rule;
}
