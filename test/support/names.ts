// The standard's numbers by name. protocol/names.test.ts pins each name to its number.
export { EventCategory } from '../../src/network/outbox/message.js';
export { Privilege } from '../../src/policy/types.js';
export { Operation } from '../../src/protocol/primitive.js';
export { ResultContent } from '../../src/protocol/request.js';
export { ANNOUNCED, ResourceType } from '../../src/protocol/resource-types.js';
export { isSuccess, Status } from '../../src/protocol/status.js';
export { RequestStatus } from '../../src/resources/types/request.js';
export { EventType } from '../../src/resources/types/subscription.js';

/** The `acop` that grants every privilege. */
export const ALL = 63;
