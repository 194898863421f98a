// `pchr`: the permittedChildResources proposed for TS-0001 clause 9.6.2.
import { resourceTypeNumber } from '../../protocol/data-types.js';
import type { Value } from '../../util/value.js';
import { eachOf } from '../../util/validate.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { joinList, typeName } from '../text/format.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition, LintContext } from './condition.js';

/** Undefined for `all`, which restricts nothing. */
export function readChildTypes(value: Value | undefined): Condition | undefined {
  const types = eachOf((item) => (item === 'all' ? item : resourceTypeNumber(item)))(value);
  return types.every((type) => type !== 'all') ? new ChildTypes(types) : undefined;
}

export function unpackChildTypes(input: FlatReader): Condition {
  return new ChildTypes(input.list(() => input.uint()));
}

class ChildTypes implements Condition {
  readonly member = 'pchr';

  constructor(private readonly types: readonly number[]) {}

  evaluate({ request: { operation, target, child } }: EvaluationContext): boolean {
    if (target.inherited && !this.types.includes(target.type)) return false;
    return child ? this.types.includes(child.type) : operation !== 'create';
  }

  pack(out: FlatWriter): void {
    out.list(this.types, (type) => out.uint(type));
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
