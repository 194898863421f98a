// Runs a case file through the engine that the gateway uses.
import { absoluteAddress, readAddress } from '../protocol/address.js';
import { absoluteId } from '../protocol/identifiers.js';
import { own } from '../protocol/value.js';
import type { Case, CaseFile, Outcome } from './cases-file.js';
import { compilePolicy } from './compile.js';
import { explain } from './explain.js';
import type { Facts } from './model.js';
import { Malformed } from './reading.js';
import { explanationLines } from './words-explanation.js';

export interface CaseResult {
  readonly name: string;
  readonly decision: Outcome;
  readonly expect: Outcome | undefined;
  /** Why, in lines of text. */
  readonly reasons: readonly string[];
}

export function runCases(file: CaseFile): CaseResult[] {
  return file.cases.map((one) => ({ name: one.name, expect: one.expect, ...runCase(one, file) }));
}

export function hasFailed({ decision, expect }: CaseResult): boolean {
  return expect !== undefined && expect !== decision;
}

function runCase(one: Case, file: CaseFile): Pick<CaseResult, 'decision' | 'reasons'> {
  try {
    const policy = compilePolicy({ acr: one.rules }, file.home);
    const explanation = explain([policy], one.request, factsOf(one, file));
    return { decision: explanation.permitted ? 'permit' : 'deny', reasons: explanationLines(explanation) };
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    return { decision: 'invalid', reasons: [error.message] };
  }
}

function factsOf({ location }: Case, { home, groups, resources }: CaseFile): Facts {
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
    attributeOf: (resource, name) => own(find(resources, resource) ?? {}, name),
    spent: () => 0,
  };
}
