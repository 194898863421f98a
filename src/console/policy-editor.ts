// One policy as text in the words of a policy file: what saving it would change, and saving it.
import { createHash } from 'node:crypto';
import * as v from 'valibot';
import * as yaml from 'yaml';
import { type PolicyFile, readPolicyFile } from '../admin/policies/file.js';
import { type PolicyPreview, previewSchema } from '../admin/policies/schemas.js';
import { isGrant } from '../authorization/grant-index.js';
import { rulesIn } from '../authorization/rule-translation.js';
import { checkExpandedSize, fitsYamlParser, tooManyEntries } from '../config/file-limits.js';
import { parseYaml } from '../config/yaml.js';
import { toReadableRule } from '../policy/text/rule-syntax.js';
import { ALL_OPERATIONS } from '../policy/types.js';
import { OperatorError, UsageError } from '../protocol/errors.js';
import { ResourceType } from '../protocol/resource-types.js';
import type { Resource } from '../store/resource.js';
import { ValidationError } from '../util/validate.js';
import { type Fields, isFields, isValue, type Value } from '../util/value.js';
import type { AdminClient, ConsoleDependencies } from './admin-client.js';
import { compareInThread } from './comparison.js';
import { subtreesOf } from './policies.js';
import type { PolicyChange } from './views.js';

const MAX_LINES = 400;
/** A device may have written the rules, so what could hide or reorder text is spelled out. */
const UNUSUAL = /[\u007f-\u00a0\p{Bidi_Control}\u2000-\u200f\u2028\u2029\u2060\ufeff]/gu;
/** Messages say `line:3`, where those about a file say its name. */
const SOURCE = 'line';

/** Applying replaces the self rules and the subtrees, so the text holds both. It leaves links alone. */
export function policyInWords(core: ConsoleDependencies, policy: Resource, { pv, pvs }: Fields): string {
  const { tree, home } = core;
  if (policy.type !== ResourceType.accessControlPolicy || isGrant(policy))
    throw new UsageError(`${tree.pathOf(policy)} is not a policy that can be edited`);
  const parent = tree.parentOf(policy);
  const inWords = (set: Value | undefined): Value[] =>
    rulesIn(set).map((rule) => {
      const words = toReadableRule(rule, home);
      const isAll = isFields(rule) && rule.acop === ALL_OPERATIONS;
      return isAll && isFields(words) ? { ...words, operations: 'all' } : words;
    });
  const document = new yaml.Document(
    {
      name: policy.name,
      parent: parent && parent.id !== tree.base.id ? tree.pathOf(parent) : undefined,
      rules: inWords(pv),
      selfRules: inWords(pvs),
      attachTo: subtreesOf(core, policy.id),
    },
    { aliasDuplicateObjects: false },
  );
  yaml.visit(document, {
    Seq: (_, list) => void (list.flow = list.items.every(yaml.isScalar)),
    Scalar(_, scalar) {
      if (String(scalar.value).search(UNUSUAL) >= 0) scalar.type = 'QUOTE_DOUBLE';
    },
  });
  return document
    .toString({ flowCollectionPadding: false, lineWidth: 0, doubleQuotedAsJSON: true })
    .replace(UNUSUAL, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export async function previewPolicy(client: AdminClient, text: string): Promise<PolicyChange> {
  const { file, preview, applied, digest } = await rehearse(client, text);
  const { home, clock } = client.core;
  const access = await compareInThread({
    before: preview.before,
    after: preview.after,
    home,
    now: clock.now(),
  });
  const warnings = file.warnings.map(
    ({ path: [, , list, rule], text: warning }) =>
      `${list === 'rules' ? 'rule' : 'self rule'} ${Number(rule) + 1}: ${warning}`,
  );
  const isUnused =
    applied.action === 'create' && file.policies.every(({ attachTo }) => attachTo.length === 0);
  if (isUnused)
    warnings.push('attachTo is empty, so the rules have no effect until a resource links this policy');
  const requests = preview.requests.map(
    ({ permitted, operation, target, from }) =>
      `${permitted ? '+ permitted' : '- refused'}: ${operation} ${target} from ${from}`,
  );
  return {
    ...applied,
    changes: shortened(applied.changes),
    warnings: shortened([...warnings, ...applied.warnings]),
    access: shortened(access),
    requests: shortened(requests),
    digest,
  };
}

/** Returns the policy's path. It refuses if the change is no longer the one that `digest` came with. */
export async function savePolicy(client: AdminClient, text: string, digest: string): Promise<string> {
  const current = await rehearse(client, text);
  if (current.digest !== digest)
    throw new OperatorError(
      'the policies have changed since the review, so nothing was saved; review it again',
    );
  await client.run('policy.apply', { policies: current.file.policies });
  return current.applied.path;
}

interface Rehearsal {
  readonly file: PolicyFile;
  readonly preview: PolicyPreview;
  readonly applied: PolicyPreview['applied'][number];
  readonly digest: string;
}

async function rehearse(client: AdminClient, text: string): Promise<Rehearsal> {
  const file = readPolicy(client.core, text);
  const preview = v.parse(previewSchema, await client.run('policy.preview', { policies: file.policies }));
  const [applied] = preview.applied;
  if (!applied) throw new Error('the preview names no policy');
  const digest = createHash('sha256')
    .update(JSON.stringify([preview.before, preview.after]))
    .digest('base64url');
  return { file, preview, applied, digest };
}

function readPolicy({ home, clock }: ConsoleDependencies, text: string): PolicyFile {
  if (!fitsYamlParser(text)) throw tooManyEntries('the policy');
  const parsed = parseYaml(yaml, text, SOURCE);
  checkExpandedSize('the policy', parsed.value);
  if (!isValue(parsed.value)) throw new UsageError('the policy holds a value that JSON has no type for');
  try {
    return readPolicyFile({ policies: [parsed.value] }, home, clock.now());
  } catch (error) {
    if (!(error instanceof ValidationError)) throw error;
    const path = error.path.slice(2);
    throw new UsageError(
      `${SOURCE}:${parsed.lineOf(path)}: ${new ValidationError(error.reason, path).message}`,
    );
  }
}

function shortened(lines: readonly string[]): readonly string[] {
  const rest = lines.length - MAX_LINES;
  return rest > 0
    ? [...lines.slice(0, MAX_LINES), `and ${rest} more lines, which postern policy apply --dry-run shows`]
    : lines;
}
