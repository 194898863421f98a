import type { Condition } from './condition.js';

export const AUTHENTICATED: Condition = {
  member: 'acaf',
  evaluate: ({ request }) => request.authenticated,
  describeExpected: () => 'the originator has proved its identity',
  describeActual: () => 'the transport has not proved it',
};
