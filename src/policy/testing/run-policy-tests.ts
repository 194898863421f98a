// Runs a case file through the engine that the gateway uses.
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { getOwn } from '../../protocol/value.js';
import type { PolicyTestCase, CaseFile, PolicyTestOutcome } from './policy-test-file.js';
import { compilePolicy } from '../compile.js';
import { explain } from '../explain.js';
import type { PolicyInformation } from '../types.js';
import { ValidationError } from '../../util/validate.js';
import { explanationLines } from '../text/format-explanation.js';

export interface CaseResult {
  readonly name: string;
  readonly decision: PolicyTestOutcome;
  readonly expect: PolicyTestOutcome | undefined;
  /** Why, in lines of text. */
  readonly reasons: readonly string[];
}

export function runCases(file: CaseFile): CaseResult[] {
  return file.cases.map((testCase) => ({
    name: testCase.name,
    expect: testCase.expect,
    ...runCase(testCase, file),
  }));
}

export function hasFailed({ decision, expect }: CaseResult): boolean {
  return expect !== undefined && expect !== decision;
}

function runCase(testCase: PolicyTestCase, file: CaseFile): Pick<CaseResult, 'decision' | 'reasons'> {
  try {
    const policy = compilePolicy({ acr: testCase.rules }, file.home);
    const explanation = explain([policy], testCase.request, factsOf(testCase, file));
    return { decision: explanation.permitted ? 'permit' : 'deny', reasons: explanationLines(explanation) };
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    return { decision: 'invalid', reasons: [error.message] };
  }
}

function factsOf({ location }: PolicyTestCase, { home, groups, resources }: CaseFile): PolicyInformation {
  const find = <Item>(items: ReadonlyMap<string, Item>, text: string): Item | undefined => {
    const address = readAddress(text, home);
    return address && items.get(absoluteAddress(address));
  };
  return {
    isMember(originator, group) {
      // The set grows as it is walked, and holds each member once, so groups may contain each other.
      const members = new Set(find(groups, group));
      for (const member of members) {
        if (absoluteId(member, home) === originator) return true;
        for (const nested of find(groups, member) ?? []) members.add(nested);
      }
      return false;
    },
    locationOf: () => location,
    attributeOf: (resource, name) => getOwn(find(resources, resource) ?? {}, name),
    spent: () => 0,
  };
}
