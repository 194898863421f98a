// From a policy or group as another CSE sent it, to what a decision uses.
import { parseGroupMembers } from '../../authorization/group-members.js';
import { type RemotePolicyState, UNUSABLE } from '../../authorization/remote-policy-lookup.js';
import { rulesIn, withAbsoluteIds } from '../../authorization/rule-translation.js';
import { externalPolicySource, type PolicySource } from '../../authorization/types.js';
import type { Core } from '../../cse/core.js';
import { compilePolicy } from '../../policy/compile.js';
import { readRule } from '../../policy/rule.js';
import { messageOf } from '../../protocol/errors.js';
import type { CseIdentity } from '../../protocol/identifiers.js';
import { NEVER, parseTimestamp } from '../../protocol/time.js';
import { asString, asStrings, type Fields, isFields, type Value } from '../../util/value.js';

/** A copy as it is stored: the content of the answer, and when it was asked for. */
export interface StoredCopy {
  readonly at: number;
  readonly content: Fields;
}

export interface RemoteCopy {
  readonly state: RemotePolicyState;
  /** The original's resource ID. */
  readonly id?: string;
  readonly at: number;
  /** The original's own expiry. */
  readonly expires: number;
}

/** The address of the original, and the CSE from whose point of view its IDs are written. */
interface Origin {
  readonly name: string;
  readonly home: CseIdentity;
}

type Context = Pick<Core, 'home' | 'logger'>;

export function compileCopy(core: Context, { at, content }: StoredCopy, origin: Origin): RemoteCopy {
  const { 'm2m:acp': policy, 'm2m:grp': group } = content;
  const original = isFields(group) ? group : policy;
  if (!isFields(original)) return { state: UNUSABLE, at, expires: NEVER };
  const expires = parseTimestamp(asString(original.et) ?? '') ?? NEVER;
  const id = asString(original.ri);
  if (original === group)
    return {
      state: { kind: 'group', roster: parseGroupMembers(asStrings(original.mid), origin.home) },
      id,
      at,
      expires,
    };
  const source = (list: 'pv' | 'pvs'): PolicySource => {
    const acr = rulesIn(original[list]).flatMap((rule) => importRule(core, rule, origin));
    return externalPolicySource(origin.name, compilePolicy({ acr }, core.home), list);
  };
  return { state: { kind: 'policy', pv: source('pv'), pvs: source('pvs') }, id, at, expires };
}

/** A rule that cannot be read matches nobody. The policy still exists, so the default one does not apply. */
function importRule(core: Context, written: Fields, { name, home }: Origin): Value[] {
  try {
    const rule = withAbsoluteIds({ written, compiled: readRule(written, 0, home) }, home, core.home.spId);
    readRule(rule, 0, core.home);
    return [rule];
  } catch (error) {
    core.logger.warn({ policy: name, cause: messageOf(error) }, 'a fetched rule is left out');
    return [];
  }
}
