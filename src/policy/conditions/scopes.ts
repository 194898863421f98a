// `acre` and `pchr`: the accessControlResources and permittedChildResources proposed for TS-0001 clause 9.6.2.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../protocol/value.js';
import { BELOW, parentOf, readResourceAddress } from '../resource-patterns.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { joinList, escapeForDisplay, typeName } from '../text/format.js';
import { resourceTypeNumber } from '../../protocol/data-types.js';
import { eachOf, nonEmptyText } from '../../util/validate.js';
import type { Condition, LintContext } from './condition.js';

export class ResourcesCondition implements Condition {
  readonly member = 'acre';
  readonly #written: readonly string[];
  /** In absolute form, with `/*` kept. */
  readonly #entries: ReadonlySet<string>;

  constructor(value: Value | undefined, home: CseIdentity) {
    this.#written = eachOf(nonEmptyText)(value);
    this.#entries = new Set(eachOf((item) => absoluteEntry(nonEmptyText(item), home))(value));
  }

  evaluate({ entriesCoveringTarget }: EvaluationContext): boolean {
    return entriesCoveringTarget.some((entry) => this.#entries.has(entry));
  }

  describeExpected(): string {
    const names = this.#written.map((text) => (text.endsWith(BELOW) ? `below ${parentOf(text)}` : text));
    return `the target is ${joinList(names, 'or', 'in an empty list')}`;
  }

  describeActual({ request }: EvaluationContext): string {
    return `the target is ${escapeForDisplay(request.target.addresses()[0] ?? 'unknown')}`;
  }

  unsatisfiableReason(): string | undefined {
    return this.#written.length === 0 ? 'it lists no resource' : undefined;
  }
}

function absoluteEntry(text: string, home: CseIdentity): string {
  const below = text.endsWith(BELOW) && text !== BELOW;
  return below ? readResourceAddress(parentOf(text), home) + BELOW : readResourceAddress(text, home);
}

/** Undefined for `all`, which restricts nothing. */
export function readChildTypes(value: Value | undefined): Condition | undefined {
  const types = eachOf((item) => (item === 'all' ? item : resourceTypeNumber(item)))(value);
  return types.every((type) => type !== 'all') ? new ChildTypes(types) : undefined;
}

class ChildTypes implements Condition {
  readonly member = 'pchr';

  constructor(private readonly types: readonly number[]) {}

  evaluate({ request: { operation, target, child } }: EvaluationContext): boolean {
    if (target.inherited && !this.types.includes(target.type)) return false;
    return child ? this.types.includes(child.type) : operation !== 'create';
  }

  describeExpected(): string {
    if (this.types.length === 0) return 'no child is involved';
    return `any child involved is ${joinList(this.types.map(typeName), 'or')}`;
  }

  describeActual({ request: { target, child } }: EvaluationContext): string {
    if (target.inherited && !this.types.includes(target.type)) {
      return `the target is ${typeName(target.type)}, and inherits the rule`;
    }
    return `the child is ${child ? typeName(child.type) : 'unknown'}`;
  }

  unsatisfiableReason({ onlyCreates }: LintContext): string | undefined {
    return onlyCreates && this.types.length === 0 ? 'it permits only Create, and no child' : undefined;
  }
}
