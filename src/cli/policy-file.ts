import { type PolicyFile, readPolicyFile } from '../admin/policies/file.js';
import { interpret, readDocument, type SourceDocument } from '../config/document.js';
import { homeOf, type Settings } from '../config/schema.js';

/** Applying or publishing a larger file skips the comparison, which could take minutes. A dry run always makes it. */
export const MAX_RULES_COMPARED = 2000;

/** A fault is a `UsageError` with the file and the line. */
export async function loadPolicyFile(
  file: string,
  settings: Settings,
  home = homeOf(settings),
): Promise<PolicyFile & { document: SourceDocument }> {
  const document = await readDocument(file);
  const { rulesPerPolicy } = settings.limits;
  return {
    document,
    ...interpret(document, (value) => readPolicyFile(value, home, Date.now(), rulesPerPolicy)),
  };
}
