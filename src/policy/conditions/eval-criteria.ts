import type { CseIdentity } from '../../protocol/identifiers.js';
import { DECIMAL, type Fields, plainValue, quote, type Value } from '../../util/value.js';
import { readResourceAddress } from '../resource-patterns.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { escapeForDisplay } from '../text/format.js';
import { attributeName } from '../../protocol/data-types.js';
import { mustBe, nonEmptyText, required, strictMap, within } from '../../util/validate.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition } from './condition.js';

type Threshold = number | string | boolean;

interface Operator {
  readonly words: string;
  readonly ordered: boolean;
  /** `order` is below, at or above zero as the value is below, at or above the threshold. */
  accepts(order: number): boolean;
}

/** `optr` 1 to 6. */
const OPERATORS: readonly Operator[] = [
  { words: 'is', ordered: false, accepts: (order) => order === 0 },
  { words: 'is not', ordered: false, accepts: (order) => order !== 0 },
  { words: 'is above', ordered: true, accepts: (order) => order > 0 },
  { words: 'is below', ordered: true, accepts: (order) => order < 0 },
  { words: 'is at least', ordered: true, accepts: (order) => order >= 0 },
  { words: 'is at most', ordered: true, accepts: (order) => order <= 0 },
];
const THRESHOLD_KINDS = ['boolean', 'number', 'string'];

export function readCriteria(value: Value | undefined, home: CseIdentity): Condition {
  const fields = flatCriteria(value);
  const resource = required(fields, 'sri', nonEmptyText);
  within('sri', () => readResourceAddress(resource, home));
  return new EvalCriteriaCondition(
    resource,
    required(fields, 'sbjt', attributeName),
    required(fields, 'optr', readOperator),
    required(fields, 'thld', readThreshold),
  );
}

export function unpackCriteria(input: FlatReader): Condition {
  return new EvalCriteriaCondition(
    input.text(),
    input.text(),
    input.choice(OPERATORS),
    unpackThreshold(input),
  );
}

function unpackThreshold(input: FlatReader): Threshold {
  const kind = input.choice(THRESHOLD_KINDS);
  if (kind === 'boolean') return input.flag();
  return kind === 'number' ? input.float() : input.text();
}

export class EvalCriteriaCondition implements Condition {
  readonly member = 'acec';

  constructor(
    readonly resource: string,
    readonly attribute: string,
    private readonly operator: Operator,
    private readonly threshold: Threshold,
  ) {}

  evaluate({ facts, policy }: EvaluationContext): boolean {
    if (this.unsatisfiableReason() !== undefined) return false;
    const order = compare(
      plainValue(facts.attributeOf(this.resource, this.attribute, policy)),
      this.threshold,
    );
    return order !== undefined && this.operator.accepts(order);
  }

  pack(out: FlatWriter): void {
    const { threshold } = this;
    out.text(this.resource);
    out.text(this.attribute);
    out.uint(OPERATORS.indexOf(this.operator));
    out.uint(THRESHOLD_KINDS.indexOf(typeof threshold));
    if (typeof threshold === 'boolean') out.flag(threshold);
    else if (typeof threshold === 'number') out.float(threshold);
    else out.text(threshold);
  }

  describeExpected(): string {
    return `${this.attribute} of ${escapeForDisplay(this.resource)} ${this.operator.words} ${escapeForDisplay(quote(this.threshold))}`;
  }

  describeActual({ facts, policy }: EvaluationContext): string {
    const value = facts.attributeOf(this.resource, this.attribute, policy);
    return value === undefined
      ? 'that resource or attribute is missing'
      : `it is ${escapeForDisplay(quote(value))}`;
  }

  unsatisfiableReason(): string | undefined {
    return typeof this.threshold === 'boolean' && this.operator.ordered
      ? 'true and false have no order'
      : undefined;
  }
}

/** TS-0003 clause 7.1.3 nests the comparison in `evc`. It may also stand beside `sri`, but not in both places. */
export function flatCriteria(value: Value | undefined): Fields {
  const comparison = ['sbjt', 'optr', 'thld'];
  const fields = strictMap(value, ['sri', ...comparison, 'evc']);
  if (fields.evc === undefined) return fields;
  const { sri } = strictMap(value, ['sri', 'evc']);
  return { sri, ...required(fields, 'evc', (nested) => strictMap(nested, comparison)) };
}

function readOperator(value: Value | undefined): Operator {
  const operator = typeof value === 'number' ? OPERATORS[value - 1] : undefined;
  if (!operator) throw mustBe('1 (=), 2 (≠), 3 (>), 4 (<), 5 (≥) or 6 (≤)', value);
  return operator;
}

function readThreshold(value: Value | undefined): Threshold {
  if (typeof value === 'string' || typeof value === 'boolean') return value;
  if (typeof value === 'number' && Number.isFinite(value)) return value;
  throw mustBe('a number, text, true or false', value);
}

/** Undefined for values of different kinds. */
function compare(value: unknown, threshold: Threshold): number | undefined {
  if (typeof value === 'number' || typeof threshold === 'number') {
    const [left, right] = [asNumber(value), asNumber(threshold)];
    return Number.isFinite(left) && Number.isFinite(right) ? left - right : undefined;
  }
  if (typeof value !== typeof threshold) return undefined;
  if (value === threshold) return 0;
  return String(value) < String(threshold) ? -1 : 1;
}

function asNumber(value: unknown): number {
  if (typeof value === 'number') return value;
  return typeof value === 'string' && DECIMAL.test(value) ? Number(value) : NaN;
}
