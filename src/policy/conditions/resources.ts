// `acre`: the accessControlResources proposed for TS-0001 clause 9.6.2.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../util/value.js';
import { BELOW, parentOf, readResourcePattern } from '../resource-patterns.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { joinList, escapeForDisplay } from '../text/format.js';
import { eachOf, nonEmptyText } from '../../util/validate.js';
import type { FlatReader, FlatWriter } from '../flat/bytes.js';
import type { Condition } from './condition.js';

export function readResources(value: Value | undefined, home: CseIdentity): Condition {
  const written = eachOf(nonEmptyText)(value);
  const entries = eachOf((item) => readResourcePattern(nonEmptyText(item), home))(value);
  return new Resources(written, new Set(entries));
}

export function unpackResources(input: FlatReader): Condition {
  return new Resources(input.texts(), new Set(input.texts()));
}

class Resources implements Condition {
  readonly member = 'acre';

  constructor(
    private readonly written: readonly string[],
    /** In absolute form, with `/*` kept. */
    private readonly entries: ReadonlySet<string>,
  ) {}

  evaluate({ targetPatterns }: EvaluationContext): boolean {
    return targetPatterns.some((entry) => this.entries.has(entry));
  }

  pack(out: FlatWriter): void {
    out.texts(this.written);
    out.texts([...this.entries]);
  }

  describeExpected(): string {
    const names = this.written.map((text) => (text.endsWith(BELOW) ? `below ${parentOf(text)}` : text));
    return `the target is ${joinList(names, 'or', 'in an empty list')}`;
  }

  describeActual({ request }: EvaluationContext): string {
    return `the target is ${escapeForDisplay(request.target.addresses()[0] ?? 'unknown')}`;
  }

  unsatisfiableReason(): string | undefined {
    return this.written.length === 0 ? 'it lists no resource' : undefined;
  }
}
