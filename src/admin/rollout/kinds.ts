/** The kinds of batch whose contents wire.ts describes. */
export const RolloutBatch = { report: 'rollout', part: 'rollout-part', review: 'rollout-grants' } as const;

/** The content of the Notify by which an IN-CSE has a gateway report at once. */
export const PROMPT = 'pst:rollout';
