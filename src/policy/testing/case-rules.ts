// Which rules a test case is decided by: its own, or those of a policy file.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { isInstanceType, ResourceType } from '../../protocol/resource-types.js';
import { eachOf, mustBe, required, ValidationError } from '../../util/validate.js';
import type { Fields, Value } from '../../util/value.js';
import type { DeclaredPolicy, GoverningPolicies, PolicyLayout } from '../layout.js';
import { parseReadableRule } from '../text/rule-syntax.js';
import type { AccessRequest } from '../types.js';

interface CaseRules {
  readonly rules: Value | undefined;
  readonly policies: GoverningPolicies | undefined;
}

export function readCaseRules(
  fields: Fields,
  { target, operation, attributes }: AccessRequest,
  home: CseIdentity,
  layout: PolicyLayout,
): CaseRules {
  const [given, another] = ['acr', 'rules', 'policy'].filter((name) => fields[name] !== undefined);
  if (another) throw new ValidationError(`cannot stand beside ${given}`, [another]);
  if (given === 'acr') return { rules: fields.acr, policies: undefined };
  if (given === 'rules') return { rules: readWords(fields, home), policies: undefined };

  const all = [...layout.byPath.values()];
  const only = (policy: DeclaredPolicy): CaseRules => ({
    rules: undefined,
    policies: { linked: [policy], site: [], inherited: [] },
  });
  if (given === 'policy') return only(required(fields, 'policy', (name) => policyNamed(name, all)));
  if (all.length === 0)
    throw new ValidationError('is required: a list of rules, unless there is a policy file', ['acr']);
  const [path] = target.addresses();
  if (path === undefined) {
    if (all[0] && all.length === 1) return only(all[0]);
    throw new ValidationError('is required, unless the request has a target with a path', ['policy']);
  }
  const itself = layout.byPath.get(path);
  if (itself || target.type === ResourceType.accessControlPolicy)
    return { rules: itself?.pvs ?? [], policies: undefined };
  if (all[0]?.attachTo.length === 0 && all.length === 1) return only(all[0]);
  const policies = layout.governing(path);
  const inherits = target.type === ResourceType.container || isInstanceType(target.type) || target.inherited;
  const governing = inherits ? policies : { ...policies, inherited: [] };
  if (operation !== 'update' || !attributes?.includes('acpi'))
    return { rules: undefined, policies: governing };
  return {
    rules: [...governing.linked, ...governing.inherited].flatMap(({ pvs = [] }) => pvs),
    policies: undefined,
  };
}

/** Rules that do not convert are a fault of the file, unless the case expects them to be invalid. */
function readWords(fields: Fields, home: CseIdentity): Value {
  try {
    return required(
      fields,
      'rules',
      eachOf((words) => parseReadableRule(words, home)),
    );
  } catch (error) {
    if (error instanceof ValidationError && fields.expect === 'invalid') return null;
    throw error;
  }
}

function policyNamed(name: Value | undefined, all: readonly DeclaredPolicy[]): DeclaredPolicy {
  const text = typeof name === 'number' ? String(name) : name;
  const [policy, another] = all.filter(({ path }) => path === text || path.split('/').at(-1) === text);
  if (!policy || another) throw mustBe('the name or the path of one policy in the policy file', name);
  return policy;
}
