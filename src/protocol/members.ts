export * from './data-types.js';
export * from '../util/validate.js';
