// `acre`: the accessControlResources proposed for TS-0001 clause 9.6.2.
import type { CseIdentity } from '../../protocol/identifiers.js';
import type { Value } from '../../util/value.js';
import { BELOW, parentOf, readResourcePattern } from '../resource-patterns.js';
import type { EvaluationContext } from '../evaluation-context.js';
import { joinList, escapeForDisplay } from '../text/format.js';
import { eachOf, nonEmptyText } from '../../util/validate.js';
import type { Condition } from './condition.js';

export class ResourcesCondition implements Condition {
  readonly member = 'acre';
  readonly #written: readonly string[];
  /** In absolute form, with `/*` kept. */
  readonly #entries: ReadonlySet<string>;

  constructor(value: Value | undefined, home: CseIdentity) {
    this.#written = eachOf(nonEmptyText)(value);
    this.#entries = new Set(eachOf((item) => readResourcePattern(nonEmptyText(item), home))(value));
  }

  evaluate({ targetPatterns }: EvaluationContext): boolean {
    return targetPatterns.some((entry) => this.#entries.has(entry));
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
