// Runs a case file through the engine that the gateway uses.
import { absoluteAddress, readAddress } from '../../protocol/address.js';
import { absoluteId } from '../../protocol/identifiers.js';
import { getOwn } from '../../util/value.js';
import type { PolicyTestCase, CaseFile, PolicyTestOutcome } from './policy-test-file.js';
import { type CompiledRuleSet, compilePolicy } from '../compile.js';
import { explain } from '../explain.js';
import type { PolicyInformation } from '../types.js';
import { ValidationError } from '../../util/validate.js';
import { explanationLines } from '../text/format-explanation.js';
import type { DeclaredPolicy } from '../layout.js';
import type { KnownGaps } from '../text/missing-references.js';
import { readResourceAddress } from '../resource-patterns.js';

export interface CaseResult {
  readonly name: string;
  readonly decision: PolicyTestOutcome;
  readonly expect: PolicyTestOutcome | undefined;
  /** Why, in lines of text. */
  readonly reasons: readonly string[];
}

export function runCases(file: CaseFile): CaseResult[] {
  const compiled = new Map<DeclaredPolicy, CompiledRuleSet>();
  const compile = (policy: DeclaredPolicy): CompiledRuleSet => {
    const rules = compiled.get(policy) ?? compilePolicy({ acr: policy.pv }, file.home);
    compiled.set(policy, rules);
    return rules;
  };
  return file.cases.map((testCase) => ({
    name: testCase.name,
    expect: testCase.expect,
    ...runCase(testCase, file, compile),
  }));
}

export function hasFailed({ decision, expect }: CaseResult): boolean {
  return expect !== undefined && expect !== decision;
}

function runCase(
  testCase: PolicyTestCase,
  file: CaseFile,
  compile: (policy: DeclaredPolicy) => CompiledRuleSet,
): Pick<CaseResult, 'decision' | 'reasons'> {
  try {
    const { linked = [], site = [], inherited = [] } = testCase.policies ?? {};
    const fromAbove = [...inherited, ...site];
    const lists = testCase.policies
      ? [...linked.map(compile), ...fromAbove.map((policy) => compile(policy).asInherited())]
      : [compilePolicy({ acr: testCase.rules }, file.home)];
    const names = [...linked, ...fromAbove].map(({ path }) => path);
    const explanation = explain(lists, testCase.request, factsOf(testCase, file));
    return {
      decision: explanation.permitted ? 'permit' : 'deny',
      reasons: explanationLines(explanation, names),
    };
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    return { decision: 'invalid', reasons: [error.message] };
  }
}

function factsOf(
  { location, fromCse }: PolicyTestCase,
  { home, groups, resources }: CaseFile,
): PolicyInformation {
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
    isCse: () => fromCse,
    locationOf: () => location,
    attributeOf: (resource, name) => getOwn(find(resources, resource) ?? {}, name),
    spent: () => 0,
  };
}

/** The groups and attributes that a case file does not give. It has no list of all resources or attributes. */
export function gapsOf({ home, groups, resources }: CaseFile): KnownGaps {
  const keyOf = (text: string): string => readResourceAddress(text, home);
  return {
    lacksGroup: (address) => !groups.has(keyOf(address)),
    lacksResource: () => false,
    lacksAttributeAt: (address, name) => getOwn(resources.get(keyOf(address)) ?? {}, name) === undefined,
    lacksAttribute: () => false,
  };
}
