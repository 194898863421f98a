/** The kinds of batch whose contents wire.ts describes. */
export const RolloutBatch = { report: 'rollout', part: 'rollout-part', review: 'rollout-grants' } as const;

/** The table in which a gateway records the policy file that it holds. An export carries that record. */
export const HELD_POLICIES_TABLE = 'rollout-held';
