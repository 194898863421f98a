// Finds the clauses that name an originator, without trying each.
import type { CseIdentity } from '../../protocol/identifiers.js';
import { append } from '../../util/arrays.js';
import { matchesOriginator } from '../originator-patterns.js';
import { wildcardFinder } from '../flat/wildcard-table.js';
import type { Clause } from './clause.js';
import { evaluationOf, type Example } from './example.js';

export class ClauseIndex {
  /** The positions of the clauses with each ID or pattern, and of those with another kind of entry. */
  readonly #byId = new Map<string, number[]>();
  readonly #byPattern = new Map<string, number[]>();
  readonly #others: number[] = [];
  readonly #patternsFitting: (id: string) => string[];
  readonly #answers = new Map<string, readonly Clause[]>();

  constructor(
    readonly all: readonly Clause[],
    private readonly home: CseIdentity,
  ) {
    for (const [position, { rule }] of all.entries()) {
      for (const entry of rule.originators) {
        if (entry.kind === 'id') append(this.#byId, entry.text, position);
        else if ('wildcard' in entry) append(this.#byPattern, entry.text, position);
        else this.#others.push(position);
      }
    }
    this.#patternsFitting = wildcardFinder([...this.#byPattern.keys()]);
  }

  /** Their IDs and patterns, in absolute form. */
  get entries(): string[] {
    return [...this.#byId.keys(), ...this.#byPattern.keys()];
  }

  entriesMatching(id: string): Set<string> {
    return new Set([...(this.#byId.has(id) ? [id] : []), ...this.#patternsFitting(id)]);
  }

  /** In their order. */
  naming(example: Example): readonly Clause[] {
    const { originator, fromCse, group, role } = example;
    const key = JSON.stringify([originator, fromCse, group, role]);
    const known = this.#answers.get(key);
    if (known) return known;
    const entries = originator === undefined ? [] : [...this.entriesMatching(originator)];
    const positions = entries.flatMap((text) => this.#byId.get(text) ?? this.#byPattern.get(text) ?? []);
    const { request, facts } = evaluationOf(example, this.home);
    const clauses: Clause[] = [];
    let last = -1;
    for (const position of Uint32Array.from(positions.concat(this.#others)).sort()) {
      const clause = position === last ? undefined : this.all[position];
      if (clause?.rule.originators.some((entry) => matchesOriginator(entry, request, facts)))
        clauses.push(clause);
      last = position;
    }
    this.#answers.set(key, clauses);
    return clauses;
  }
}
