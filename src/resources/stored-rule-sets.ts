// The table that holds each policy's two lists in flat form.
import { flatFormStamp } from '../policy/flat/layout.js';
import { CompiledRuleSet } from '../policy/flat/rule-set.js';
import type { CseIdentity } from '../protocol/identifiers.js';
import { Corruption } from '../store/corruption.js';
import type { Resource } from '../store/resource.js';
import type { Store } from '../store/store.js';
import type { Table } from '../store/table.js';
import type { ValueCodec } from '../store/value-codec.js';

export const RULE_LISTS = ['pv', 'pvs'] as const;
export type RuleListName = (typeof RULE_LISTS)[number];

export const RULE_SETS_TABLE = 'rule-sets';

/** A value is one CBOR byte string, so that tools can read it like any other. It holds the revision, the stamp and the form. */
const CBOR_BYTE_STRING = 0x5a;
const [LENGTH_AT, REVISION_AT, STAMP_AT] = [1, 5, 13];

interface Row {
  /** That of the policy from which it was compiled. */
  readonly revision: number;
  /** Undefined if it is of another version, or for another CSE. */
  readonly form: Buffer | undefined;
}

export class StoredRuleSets {
  readonly rows: Table<[policy: number, list: RuleListName], Row>;

  constructor(store: Store, home: CseIdentity) {
    this.rows = store.table(RULE_SETS_TABLE, rowCodec(Buffer.from(`${flatFormStamp(home)}\n`)));
  }

  /** Undefined if it is missing or outdated. Throws a `Corruption` if it is damaged. */
  get({ serial, revision }: Resource, list: RuleListName): CompiledRuleSet | undefined {
    const row = this.rows.get([serial, list]);
    return row?.form && row.revision === revision ? new CompiledRuleSet(row.form) : undefined;
  }

  put({ serial, revision }: Resource, list: RuleListName, rules: CompiledRuleSet): void {
    this.rows.put([serial, list], { revision, form: rules.bytes });
  }

  remove({ serial }: Resource, list: RuleListName): void {
    this.rows.remove([serial, list]);
  }
}

function rowCodec(stamp: Buffer): ValueCodec<Row> {
  const formAt = STAMP_AT + stamp.length;
  return {
    encode({ revision, form = Buffer.alloc(0) }) {
      const bytes = Buffer.concat([Buffer.alloc(STAMP_AT), stamp, form]);
      bytes[0] = CBOR_BYTE_STRING;
      bytes.writeUInt32BE(bytes.length - REVISION_AT, LENGTH_AT);
      bytes.writeDoubleBE(revision, REVISION_AT);
      return bytes;
    },
    decode(bytes) {
      if (bytes.length < STAMP_AT) throw new Corruption('a compiled list of rules is cut short');
      const revision = bytes.readDoubleBE(REVISION_AT);
      for (let at = 0; at < stamp.length; at++)
        if (bytes[STAMP_AT + at] !== stamp[at]) return { revision, form: undefined };
      // Copied, since a decision makes other reads while it searches the form.
      const form = Buffer.allocUnsafe(bytes.length - formAt);
      bytes.copy(form, 0, formAt);
      return { revision, form };
    },
  };
}
