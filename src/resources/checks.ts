export * from '../protocol/data-types.js';
export * from '../util/validate.js';
