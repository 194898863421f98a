export * from '../util/value.js';
