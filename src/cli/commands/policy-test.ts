import type { Command } from 'commander';
import { type CaseResult, hasFailed, runCases } from '../../policy/testing/run-policy-tests.js';
import { loadCases } from '../case-file.js';
import { type CommonOptions, example, jsonOption } from '../options.js';
import { print, printError, printJson } from '../output.js';

export const TEST_EXAMPLE = 'postern policy test door-cases.yaml';

export function defineTest(command: Command): void {
  command
    .description('decide the cases in a file, with no gateway; exits 1 if an expectation fails')
    .argument('<file>', 'the cases, in YAML or JSON')
    .argument('[policies]', 'a policy file for the cases that have no rules of their own')
    .addOption(jsonOption())
    .addHelpText('after', example(TEST_EXAMPLE))
    .action(test);
}

async function test(first: string, second: string | undefined, { json }: CommonOptions): Promise<void> {
  const { document, cases, warnings } = await loadCases(first, second);
  for (const warning of warnings) printError(`warning: ${warning}`);
  const results = runCases(cases);
  const failure = (result: CaseResult, index: number): string =>
    `${document.placeOf(['cases', index])}: ${result.name}: expected ${result.expect}, got ${result.decision}`;

  for (const [index, result] of results.entries()) {
    const reasons = result.reasons.map((line) => `    ${line}`);
    if (json) {
      if (hasFailed(result)) printError(failure(result, index));
    } else if (hasFailed(result)) print(`FAILED ${failure(result, index)}`, ...reasons);
    else if (result.expect === undefined) print(`${result.decision}: ${result.name}`, ...reasons);
    else print(`ok ${result.name} (${result.decision})`);
  }
  if (json) printJson(results.map(({ name, decision }) => ({ name, decision })));
  else print(summaryOf(results));
  if (results.some(hasFailed)) process.exitCode = 1;
}

function summaryOf(results: readonly CaseResult[]): string {
  const failed = results.filter(hasFailed).length;
  const open = results.filter(({ expect }) => expect === undefined).length;
  const summary = `${results.length - failed - open} passed, ${failed} failed`;
  return open === 0 ? summary : `${summary}, ${open} without an expectation`;
}
