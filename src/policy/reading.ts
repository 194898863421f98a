export { eachOf as listOf, required, strictMap as readFields, ValidationError } from '../util/validate.js';
