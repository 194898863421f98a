// Reads the flat form of layout.ts.
import { EvalCriteriaCondition } from '../conditions/eval-criteria.js';
import type { AccessControlRule } from '../rule.js';
import { FlatReader, MalformedFlatForm } from './bytes.js';
import { type RuleBody, unpackBody, unpackOriginator } from './packed-rule.js';

/** A body of more bytes than this takes over a microsecond to unpack, so it is kept. */
const LARGE_BODY = 256;
/** The first bodies that are used are kept too, up to this many bytes. That is all of them in most policies. */
const FIRST_BODIES = 2048;
/** Roughly the memory for each byte, once every rule has been unpacked. */
const WEIGHT_PER_BYTE = 16;

/** A list of rules and its index. It never changes: the consumed uses of its limits are counted elsewhere. */
export class CompiledRuleSet {
  readonly ruleCount: number;
  /** The offsets of the index's parts. */
  readonly ids: number;
  readonly patterns: number;
  readonly aePatterns: number;
  readonly everyone: number;
  readonly roles: number;
  readonly groups: number;
  readonly #ruleList: number;
  #rules: readonly AccessControlRule[] | undefined;
  /** By offset. */
  #keptBodies: Map<number, RuleBody> | undefined;
  #keptBytes = 0;
  #asInherited: CompiledRuleSet | undefined;

  constructor(
    /** Nothing may change them. */
    readonly bytes: Buffer,
    /** Set for site rules, which reach each target from above it, whatever else governs it. `pchr` looks at this. */
    readonly inherited?: true,
  ) {
    const root = FlatReader.atRoot(bytes);
    this.ruleCount = root.uint(bytes.length);
    this.#ruleList = root.uint();
    this.ids = root.uint();
    this.patterns = root.uint();
    this.aePatterns = root.uint();
    this.everyone = root.uint();
    this.roles = root.uint();
    this.groups = root.uint();
  }

  /** Every rule, unpacked at the first use. A decision does not need this. */
  get rules(): readonly AccessControlRule[] {
    if (this.#rules) return this.#rules;
    const input = this.readerAt(this.#ruleList);
    const own = input.text();
    return (this.#rules = input.list((_, position) => ({
      position,
      operations: input.uint(),
      ...this.bodyAt(input.uint(), true),
      originators: input.list(() => unpackOriginator(input, own)),
    })));
  }

  /** The `sri` and `sbjt` of each `acec`, as written. */
  get criteria(): readonly { readonly resource: string; readonly attribute: string }[] {
    return this.rules
      .flatMap(({ contexts }) => contexts.flatMap(({ conditions }) => conditions))
      .filter((condition) => condition instanceof EvalCriteriaCondition);
  }

  /** Roughly the most memory that it can come to hold, in bytes. */
  get weight(): number {
    return WEIGHT_PER_BYTE * this.bytes.length;
  }

  /** The same rules as site rules. */
  asInherited(): CompiledRuleSet {
    return (this.#asInherited ??= new CompiledRuleSet(this.bytes, true));
  }

  readerAt(offset: number): FlatReader {
    return new FlatReader(this.bytes, offset);
  }

  /** With `keep`, the body is unpacked only once. */
  bodyAt(offset: number, keep: boolean): RuleBody {
    const kept = this.#keptBodies?.get(offset);
    if (kept) return kept;
    const input = this.readerAt(offset);
    const body = unpackBody(input);
    const size = input.offset - offset;
    if (!keep && size <= LARGE_BODY && this.#keptBytes > FIRST_BODIES) return body;
    // This bounds the memory, whatever the bytes are.
    if (this.#keptBytes + size > this.bytes.length) throw new MalformedFlatForm('rules overlap');
    this.#keptBytes += size;
    (this.#keptBodies ??= new Map()).set(offset, body);
    return body;
  }
}
