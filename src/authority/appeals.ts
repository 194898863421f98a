import type { Access, Caller } from '../authorization/access.js';
import type { Core } from '../cse/core.js';
import type { Feature } from '../cse/feature.js';
import type { Courier } from '../delivery/courier.js';
import type { Fields, Value } from '../protocol/value.js';
import type { Upstream } from '../upstream/upstream.js';

export type Step = {
  readonly step: 'copies' | 'tokens' | 'dynamic' | 'distributed';
  readonly server?: string;
  readonly outcome: 'permitted' | 'refused' | 'failed' | 'skipped';
  readonly detail: string;
};

export type AppealStatus = {
  readonly grants: number;
  readonly copies: number;
  readonly waiting: number;
  readonly questions: Readonly<Record<'answered' | 'failed' | 'shared' | 'remembered' | 'throttled', number>>;
};

export interface Appeals extends Feature {
  readonly ready: Promise<void>;
  readonly commands: Readonly<Record<string, (input: Fields) => Value | Promise<Value>>>;
  status(): AppealStatus;
  explain(caller: Caller, access: Access, evidence: Fields): Promise<{ permitted: boolean; steps: Step[] }>;
}

export function createAppeals(_core: Core, _upstream: Upstream, _courier: Courier): Appeals {
  const questions = { answered: 0, failed: 0, shared: 0, remembered: 0, throttled: 0 };
  return {
    ready: Promise.resolve(),
    commands: {},
    status: () => ({ grants: 0, copies: 0, waiting: 0, questions }),
    explain: () => Promise.resolve({ permitted: false, steps: [] }),
    start() {},
    async close() {},
  };
}
