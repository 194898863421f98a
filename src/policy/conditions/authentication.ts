import type { Condition } from './condition.js';

export const AUTHENTICATED: Condition = {
  member: 'acaf',
  holds: ({ request }) => request.authenticated,
  wanted: () => 'the originator has proved its identity',
  actual: () => 'the transport has not proved it',
};
