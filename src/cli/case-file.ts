// Reads the files of `policy test`: the cases, and the policies that stand in the same file or in another.
import { dirname, isAbsolute, join } from 'node:path';
import { readPolicyFile } from '../admin/policies/file.js';
import { interpret, readDocument, type SourceDocument } from '../config/document.js';
import { type CaseFile, readCaseFile, readCseIdentity } from '../policy/testing/policy-test-file.js';
import { gapsOf } from '../policy/testing/run-policy-tests.js';
import { missingReferences } from '../policy/text/missing-references.js';
import { UsageError } from '../protocol/errors.js';
import { required } from '../util/validate.js';
import { isFields, type Value } from '../util/value.js';

interface LoadedCases {
  readonly document: SourceDocument;
  readonly cases: CaseFile;
  /** About the rules, each with its file and line. */
  readonly warnings: string[];
}

/** The two files may come in either order. A policy file alone is checked, and has no cases. */
export async function loadCases(first: string, second: string | undefined): Promise<LoadedCases> {
  const document = await readDocument(first);
  const { policies, cases }: Record<string, unknown> = isFields(document.value) ? document.value : {};
  if (second !== undefined && cases === undefined && Array.isArray(policies))
    return combine(await readDocument(second), document);
  if (second !== undefined) return combine(document, await readDocument(second));
  if (typeof policies !== 'string') return combine(document, policies === undefined ? undefined : document);
  return combine(
    document,
    await readDocument(isAbsolute(policies) ? policies : join(dirname(first), policies)),
  );
}

function combine(document: SourceDocument, source: SourceDocument | undefined): LoadedCases {
  const now = Date.now();
  if (!source) {
    const cases = interpret(document, (value) => readCaseFile(value, now));
    return { document, cases, warnings: caseWarnings(document, cases) };
  }
  const isOneFile = source === document;
  const home = interpret(document, (value) => {
    const fields = isFields(value) ? value : {};
    if (!isOneFile && Array.isArray(fields.policies))
      throw new UsageError(`${document.placeOf(['policies'])}: the policies stand here and in another file`);
    return required(fields, 'cse', (cse) => readCseIdentity(cse ?? {}));
  });
  const { declared, warnings } = interpret(source, (value) =>
    readPolicyFile(isOneFile && isFields(value) ? { policies: value.policies } : value, home, now),
  );
  const withCases = (value: Value): Value => (isOneFile && isFields(value) ? { cases: [], ...value } : value);
  const cases = interpret(document, (value) => readCaseFile(withCases(value), now, declared));
  const gaps = gapsOf(cases);
  const missing = (cases.cases.length > 0 ? declared : []).flatMap(({ pv }, index) =>
    pv.flatMap((rule, position) =>
      missingReferences(rule, home, gaps).map((text) => ({
        path: ['policies', index, 'rules', position],
        text: `in the cases, ${text}`,
      })),
    ),
  );
  return {
    document,
    cases,
    warnings: [...warnings, ...missing]
      .map(({ path, text }) => `${source.placeOf(path)}: ${text}`)
      .concat(caseWarnings(document, cases)),
  };
}

/** For the rules in words that cases give themselves. */
function caseWarnings(document: SourceDocument, file: CaseFile): string[] {
  const gaps = gapsOf(file);
  return file.cases.flatMap(({ rules, isInWords }, index) =>
    (isInWords && Array.isArray(rules) ? rules : []).flatMap((rule, position) =>
      missingReferences(rule, file.home, gaps).map(
        (text) => `${document.placeOf(['cases', index, 'rules', position])}: ${text}`,
      ),
    ),
  );
}
