import type { Value } from '../../util/value.js';
import type { EvaluationContext } from '../evaluation-context.js';
import type { AccessRequest, ResourceKind } from '../types.js';
import { joinList, escapeForDisplay, typeName } from '../text/format.js';
import { resourceTypeNumber } from '../../protocol/data-types.js';
import { eachOf, mustBe, optional, required, strictMap } from '../../util/validate.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition, LintContext } from './condition.js';

interface Detail {
  readonly type: number | undefined;
  readonly specialization: string | undefined;
  /** Types, and container definitions. */
  readonly children: readonly (number | string)[];
}

/** Undefined for an empty list, which is the same as none. */
export function readObjectDetails(value: Value | undefined): Condition | undefined {
  const details = eachOf(readDetail)(value);
  return details.length === 0 ? undefined : new ObjectDetails(details);
}

export function unpackObjectDetails(input: FlatReader): Condition {
  return new ObjectDetails(input.list(unpackDetail));
}

class ObjectDetails implements Condition {
  readonly member = 'acod';

  constructor(private readonly details: readonly Detail[]) {}

  evaluate({ request }: EvaluationContext): boolean {
    return this.details.some((detail) => fitsTarget(detail, request.target) && fitsChild(detail, request));
  }

  pack(out: FlatWriter): void {
    out.list(this.details, (detail) => packDetail(out, detail));
  }

  describeExpected(): string {
    return joinList(this.details.map(describeDetail), 'or');
  }

  describeActual({ request: { operation, target, child } }: EvaluationContext): string {
    const made =
      operation === 'create' ? ` and the new child is ${child ? describeKind(child) : 'unknown'}` : '';
    return `the target is ${describeKind(target)}${made}`;
  }

  unsatisfiableReason({ onlyCreates }: LintContext): string | undefined {
    const createsNothing = this.details.every(({ children }) => children.length === 0);
    return onlyCreates && createsNothing ? 'it permits only Create, and no type to create' : undefined;
  }
}

function fitsTarget({ type, specialization }: Detail, target: ResourceKind): boolean {
  if (type !== undefined && type !== target.type) return false;
  return specialization === undefined || specialization === target.specialization?.toString();
}

function fitsChild({ children }: Detail, { operation, child }: AccessRequest): boolean {
  if (operation !== 'create') return true;
  if (child === undefined) return false;
  // Management definitions start at 1001, so none is also the number of a type.
  return children.some((each) => each === child.type || each === child.specialization);
}

function readDetail(value: Value): Detail {
  const fields = strictMap(value, ['ty', 'spty', 'chty']);
  return {
    type: optional(fields, 'ty', resourceTypeNumber),
    specialization: optional(fields, 'spty', readSpecialization)?.toString(),
    children: required(fields, 'chty', eachOf(readChild)),
  };
}

function packDetail(out: FlatWriter, { type, specialization, children }: Detail): void {
  out.optional(type, (value) => out.uint(value));
  out.optional(specialization, (value) => out.text(value));
  out.list(children, (child) => {
    out.flag(typeof child === 'string');
    if (typeof child === 'string') out.text(child);
    else out.uint(child);
  });
}

function unpackDetail(input: FlatReader): Detail {
  return {
    type: input.flag() ? input.uint() : undefined,
    specialization: input.flag() ? input.text() : undefined,
    children: input.list(() => (input.flag() ? input.text() : input.uint())),
  };
}

export function readSpecialization(value: Value | undefined): string | number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= 0) return value;
  if (typeof value === 'string' && /^\S+$/.test(value)) return value;
  throw mustBe('a container definition or a management definition', value);
}

// Digits in quotes are refused: "4" would be taken for a container definition, and match nothing.
function readChild(value: Value): number | string {
  if (typeof value !== 'string') return resourceTypeNumber(value);
  if (!/^\S+$/.test(value) || /^\d+$/.test(value))
    throw mustBe('the number of a type or a management definition, or a container definition', value);
  return value;
}

function describeDetail({ type, specialization, children }: Detail): string {
  const target = [type === undefined ? '' : typeName(type), specialization ?? ''].join(' ').trim();
  const names = children.map((child) => (typeof child === 'number' ? typeName(child) : child));
  const made = names.length === 0 ? 'nothing is created' : `any new child is ${joinList(names, 'or')}`;
  return target === '' ? made : `the target is ${target} and ${made}`;
}

function describeKind({ type, specialization }: ResourceKind): string {
  return escapeForDisplay(`${typeName(type)} ${specialization ?? ''}`.trim());
}
