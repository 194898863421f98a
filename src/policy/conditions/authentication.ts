import type { Value } from '../../util/value.js';
import { flag } from '../../util/validate.js';
import type { Condition } from './condition.js';

export function readAuthenticationFlag(value: Value | undefined): Condition | undefined {
  return flag(value) ? AUTHENTICATED : undefined;
}

export const AUTHENTICATED: Condition = {
  member: 'acaf',
  evaluate: ({ request }) => request.authenticated,
  pack: () => {},
  describeExpected: () => 'the originator has proved its identity',
  describeActual: () => 'the transport has not proved it',
};
